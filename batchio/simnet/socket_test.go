package simnet

import (
	"net"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio"
)

// record serves s. The function that it returns closes s and tells what came.
func record(t *testing.T, s *Socket) func() []arrival {
	var got []arrival
	began, done := time.Now(), make(chan error)
	go func() {
		done <- s.Serve(func(msgs []batchio.Message) {
			for _, m := range msgs {
				got = append(got, arrival{time.Since(began), m.Addr, s.LocalAddr(), string(m.Data)})
			}
		})
	}()
	return func() []arrival {
		time.Sleep(time.Hour)
		require.NoError(t, s.Close())
		require.ErrorIs(t, <-done, net.ErrClosed)
		return got
	}
}

// send sends each letter of text as a datagram.
func send(t *testing.T, from *Socket, to netip.AddrPort, text string) {
	require.NoError(t, from.WriteBatch([]batchio.Message{{Data: []byte(text), SegmentSize: 1, Addr: to}}))
}

func TestEchoOnVirtualTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := New(1)
		client, server, path := n.Pair(Link{Delay: 25 * ms})
		c, s := client.LocalAddr(), server.LocalAddr()
		go func() { _ = server.Serve(func(msgs []batchio.Message) { assert.NoError(t, server.WriteBatch(msgs)) }) }()
		stop := record(t, client)

		send(t, client, s, "ab")
		path.Up.Set(Link{Delay: ms}) // overtakes, so the timer must move forward
		send(t, client, s, "c")
		time.Sleep(time.Second)
		n.Rebind(c, outside)
		send(t, client, s, "d")
		assert.ErrorContains(t, server.Serve(nil), "already running")

		assert.Equal(t, []arrival{{26 * ms, s, c, "c"}, {50 * ms, s, c, "a"}, {50 * ms, s, c, "b"}, {1026 * ms, s, c, "d"}}, stop())
		assert.NoError(t, server.Close())
	})
}

func TestReceiveBufferIsBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, server, path := New(1).Pair(Link{})
		server.SetReadBuffer(2 * (1 + headerSize))
		send(t, client, server.LocalAddr(), "abcde")
		stop := record(t, server)
		synctest.Wait()
		send(t, client, server.LocalAddr(), "fg")
		text := ""
		for _, a := range stop() {
			text += a.data
		}
		assert.Equal(t, "abfg", text)
		assert.Equal(t, Drops{Overflow: 3}, path.Up.Stats().Dropped)
	})
}

func TestRestartOnTheSameAddress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := New(1)
		client, server, path := n.Pair(Link{Delay: 10 * ms})
		_, err := n.Listen(server.LocalAddr())
		require.ErrorContains(t, err, "in use")
		require.NoError(t, server.Close())
		send(t, client, server.LocalAddr(), "a")
		time.Sleep(8 * ms)
		send(t, client, server.LocalAddr(), "b")
		require.NoError(t, client.Close())
		time.Sleep(8 * ms)

		again, err := n.Listen(server.LocalAddr())
		require.NoError(t, err)
		require.NoError(t, server.Close(), "must leave its successor alone")
		assert.Equal(t, []arrival{{2 * ms, client.LocalAddr(), server.LocalAddr(), "b"}}, record(t, again)())
		assert.Equal(t, Drops{Unreachable: 1}, path.Up.Stats().Dropped)
	})
}

func TestCloseFromTheHandler(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, server, _ := New(1).Pair(Link{})
		send(t, client, server.LocalAddr(), string(make([]byte, 3*maxBatch)))
		calls := 0
		assert.ErrorIs(t, server.Serve(func([]batchio.Message) {
			calls++
			assert.NoError(t, server.Close())
		}), net.ErrClosed)
		assert.Equal(t, 1, calls)
		assert.ErrorIs(t, server.WriteBatch(nil), net.ErrClosed)
	})
}

func TestBadInput(t *testing.T) {
	n := New(1)
	client, server, path := n.Pair(Link{})
	to := server.LocalAddr()
	err := client.WriteBatch([]batchio.Message{{Data: make([]byte, maxDatagram+1), Addr: to}, {Data: make([]byte, maxDatagram), Addr: to}})
	assert.ErrorIs(t, err, batchio.ErrTooLarge)
	assert.EqualValues(t, 1, path.Up.Stats().Delivered)
	_, err = n.Listen(netip.AddrPort{})
	assert.ErrorContains(t, err, "not a host's address")
}
