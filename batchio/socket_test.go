package batchio

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestDatagramsArriveIntact(t *testing.T) {
	eachMode(t, func(t *testing.T, cfg Config) {
		for _, address := range []string{loopback, "[::1]:0"} {
			tx, rx := listen(t, address, cfg), listen(t, address, cfg)
			got := collect(t, rx)
			for _, batch := range [][]Message{
				nil,
				{train(rx, 0, 0)},
				{train(rx, maxTrainSize, 1232)}, // the longest train, with a short tail
				{train(rx, 100_000, 1232)},      // too many bytes for one send
				{train(rx, 1000, 10), train(rx, 1, 0), train(rx, 0, 0), train(rx, 9000, 0)},
			} {
				require.NoError(t, tx.WriteBatch(batch))
				expect(t, got, batch...)
			}
			mapped := netip.AddrPortFrom(netip.AddrFrom16(rx.LocalAddr().Addr().As16()), rx.LocalAddr().Port())
			require.NoError(t, tx.WriteBatch([]Message{{Data: []byte("x"), Addr: mapped}}))
			assert.Equal(t, Message{Data: []byte("x"), Addr: tx.LocalAddr()}, await(t, got))

			const datagrams = 1 + 54 + 82 + 103 + 1
			assert.EqualValues(t, datagrams, tx.Stats().DatagramsSent)
			assert.EqualValues(t, datagrams, rx.Stats().DatagramsReceived)
		}
	})
}

func TestBadMessagesDoNotStopTheBatch(t *testing.T) {
	eachMode(t, func(t *testing.T, cfg Config) {
		tx, rx := listen(t, loopback, cfg), listen(t, loopback, cfg)
		got, good, gso := collect(t, rx), train(rx, 300, 100), tx.Stats().GSO
		nowhere, otherFamily := train(rx, 20, 10), train(rx, 20, 10)
		nowhere.Addr, otherFamily.Addr = netip.AddrPort{}, listen(t, "[::1]:0", cfg).LocalAddr()

		err := tx.WriteBatch([]Message{good, train(rx, 70_000, 0), nowhere, otherFamily, good})
		require.ErrorIs(t, err, ErrTooLarge)
		assert.ErrorContains(t, err, rx.LocalAddr().String())
		expect(t, got, good, good)
		assert.EqualValues(t, 5, tx.Stats().SendErrors)
		assert.Equal(t, gso, tx.Stats().GSO)
	})
}

func TestConcurrentWriters(t *testing.T) {
	eachMode(t, func(t *testing.T, cfg Config) {
		tx, rx := listen(t, loopback, cfg), listen(t, loopback, cfg)
		got := collect(t, rx)
		var wg sync.WaitGroup
		for writer := range byte(8) {
			wg.Go(func() {
				for i := range byte(10) {
					m := Message{Data: []byte{writer, 2 * i, writer, 2*i + 1}, SegmentSize: 2, Addr: rx.LocalAddr()}
					assert.NoError(t, tx.WriteBatch([]Message{m}))
				}
			})
		}
		wg.Wait()
		seen := map[string]bool{}
		for range 160 {
			seen[string(await(t, got).Data)] = true
		}
		assert.Len(t, seen, 160)
	})
}

// Each datagram is sent only in answer to the last, so one lost wake-up is a hang.
func TestPingPongNeverStalls(t *testing.T) {
	eachMode(t, func(t *testing.T, cfg Config) {
		a, b := listen(t, loopback, cfg), wrap(t, listenUDP(t), cfg)
		bounce(t, a, b, train(b, 64, 0))(3000)
		assert.EqualValues(t, 3000, a.Stats().DatagramsReceived)
	})
}

// bounce returns a function that sends m from a to b and back, a number of times.
func bounce(t testing.TB, a, b *Socket, m Message) func(rounds int) {
	left, owed, batch := make(chan int, 1), 0, []Message{m}
	done := make(chan struct{})
	start(t, b, func(msgs []Message) { _ = b.WriteBatch(msgs) })
	start(t, a, func(msgs []Message) {
		for i := range msgs {
			owed += len(msgs[i].Data)
		}
		if owed < len(m.Data) {
			return
		}
		owed = 0
		if n := <-left - 1; n > 0 {
			left <- n
			_ = a.WriteBatch(batch)
		} else {
			done <- struct{}{}
		}
	})
	return func(rounds int) {
		left <- rounds
		_ = a.WriteBatch(batch)
		<-done
	}
}

func TestNoAllocations(t *testing.T) {
	if raceEnabled {
		t.Skip("the race detector makes sync.Pool drop items")
	}
	eachMode(t, func(t *testing.T, cfg Config) {
		for _, size := range []int{64, 20_000} {
			a, b := listen(t, ":0", cfg), listen(t, loopback, cfg)
			run := bounce(t, a, b, train(b, size, 1232))
			run(10)
			assert.Zero(t, testing.AllocsPerRun(100, func() { run(1) }))
		}
	})
}

func TestCloseFreesThePort(t *testing.T) {
	eachMode(t, func(t *testing.T, cfg Config) {
		for range 100 {
			s := listen(t, loopback, cfg)
			done := start(t, s, func([]Message) {})
			require.NoError(t, s.Close())
			require.NoError(t, listen(t, s.LocalAddr().String(), cfg).Close())
			require.ErrorIs(t, await(t, done), net.ErrClosed)
			require.ErrorIs(t, s.WriteBatch([]Message{train(s, 1, 0)}), net.ErrClosed)
		}
	})
}

func TestCloseFromTheHandler(t *testing.T) {
	eachMode(t, func(t *testing.T, cfg Config) {
		s, calls := listen(t, loopback, cfg), 0
		for range 50 {
			require.NoError(t, s.WriteBatch([]Message{train(s, 1, 0)}))
		}
		done := start(t, s, func([]Message) {
			calls++
			assert.ErrorContains(t, s.Serve(nil), "already running")
			assert.NoError(t, s.Close())
		})
		require.ErrorIs(t, await(t, done), net.ErrClosed)
		assert.Equal(t, 1, calls)
		listen(t, s.LocalAddr().String(), cfg)
	})
}

func TestCloseUnderAFlood(t *testing.T) {
	eachMode(t, func(t *testing.T, cfg Config) {
		udp := listenUDP(t)
		owned := listen(t, loopback, cfg)
		for s, stop := range map[*Socket]func() error{owned: owned.Close, wrap(t, udp, cfg): udp.Close} {
			// Echoing to itself keeps the queue from ever running dry.
			tx, busy := listen(t, loopback, cfg), make(chan struct{})
			for range 100 {
				require.NoError(t, tx.WriteBatch([]Message{train(s, 1, 0)}))
			}
			started := sync.OnceFunc(func() { close(busy) })
			done := start(t, s, func(msgs []Message) {
				for i := range msgs {
					msgs[i].Addr = s.LocalAddr()
				}
				_ = tx.WriteBatch(msgs)
				started()
			})
			await(t, busy)
			require.NoError(t, stop())
			require.ErrorIs(t, await(t, done), net.ErrClosed)
		}
	})
}

func TestWrappedSocketServesItsNextUser(t *testing.T) {
	eachMode(t, func(t *testing.T, cfg Config) {
		udp, tx := listenUDP(t), listen(t, loopback, Config{})
		require.NoError(t, udp.SetDeadline(time.Unix(1, 0)))
		s := wrap(t, udp, cfg)
		require.NoError(t, s.WriteBatch([]Message{train(s, 1, 0)}))
		done := start(t, s, func([]Message) {
			assert.NoError(t, tx.WriteBatch([]Message{train(s, 300, 100)})) // left in the queue
			assert.NoError(t, s.Close())
		})
		require.ErrorIs(t, await(t, done), net.ErrClosed)

		require.NoError(t, tx.WriteBatch([]Message{train(s, 150, 100)}))
		buf := make([]byte, 1000)
		for n := 0; n != 50; {
			var err error
			n, _, err = udp.ReadFrom(buf)
			require.NoError(t, err)
			require.LessOrEqual(t, n, 100, "a train was read as one datagram")
		}
		_, err := udp.WriteToUDPAddrPort(buf, tx.LocalAddr())
		assert.NoError(t, err)
	})
}

func TestHandlerMayCloseTheWrappedSocket(t *testing.T) {
	eachMode(t, func(t *testing.T, cfg Config) {
		udp := listenUDP(t)
		s := wrap(t, udp, cfg)
		require.NoError(t, s.WriteBatch([]Message{train(s, 1, 0)}))
		done := start(t, s, func([]Message) { assert.NoError(t, udp.Close()) })
		assert.ErrorIs(t, await(t, done), net.ErrClosed)
	})
}

func TestAStrayDeadlineDoesNotEndServe(t *testing.T) {
	eachMode(t, func(t *testing.T, cfg Config) {
		udp := listenUDP(t)
		s := wrap(t, udp, cfg)
		require.NoError(t, udp.SetReadDeadline(time.Unix(1, 0)))
		got := collect(t, s)
		for range 2 {
			require.NoError(t, s.WriteBatch([]Message{train(s, 1, 0)}))
			await(t, got)
		}
		assert.EqualValues(t, 1, s.Stats().ReadErrors)
	})
}

// A connected socket hears of the ICMP error that an early datagram causes.
func TestSendingBeforeThePeerListens(t *testing.T) {
	eachMode(t, func(t *testing.T, cfg Config) {
		peer := listen(t, loopback, cfg)
		require.NoError(t, peer.Close())
		udp, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(peer.LocalAddr()))
		require.NoError(t, err)
		t.Cleanup(func() { assert.NoError(t, udp.Close()) })
		s := wrap(t, udp, cfg)
		require.NoError(t, s.WriteBatch([]Message{train(peer, 1, 0)}))

		peer = listen(t, peer.LocalAddr().String(), cfg)
		require.NoError(t, peer.WriteBatch([]Message{train(s, 5, 0)}))
		expect(t, collect(t, s), train(s, 5, 0))
	})
}

func TestBadArguments(t *testing.T) {
	_, err := Listen(loopback, Config{ReadBuffer: -1})
	assert.ErrorContains(t, err, "ReadBuffer")
	_, err = Wrap(listenUDP(t), Config{WriteBuffer: -1})
	assert.ErrorContains(t, err, "WriteBuffer")
	_, err = Wrap(nil, Config{})
	assert.Error(t, err)
	_, err = Listen("127.0.0.1", Config{})
	assert.ErrorContains(t, err, "missing port")
}

// faultyConn fails its first reads, and hides that it is a UDP socket.
type faultyConn struct {
	net.PacketConn
	faults []error
}

func (c *faultyConn) ReadFrom(b []byte) (int, net.Addr, error) {
	if len(c.faults) == 0 {
		return c.PacketConn.ReadFrom(b)
	}
	err := &net.OpError{Op: "read", Err: os.NewSyscallError("recvfrom", c.faults[0])}
	c.faults = c.faults[1:]
	return 0, nil, err
}

func TestAnyPacketConnOutlivesReadErrors(t *testing.T) {
	conn := &faultyConn{PacketConn: listenUDP(t), faults: []error{errMessageSize}}
	for range 1000 {
		conn.faults = append(conn.faults, errors.New("connection reset"))
	}
	s := wrap(t, conn, Config{})
	m := train(s, 250, 100)
	require.NoError(t, s.WriteBatch([]Message{m}))
	expect(t, collect(t, s), m)
	assert.EqualValues(t, 1000, s.Stats().ReadErrors)
	assert.EqualValues(t, 1, s.Stats().Truncated)
}
