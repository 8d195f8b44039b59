package tomtp_test

import (
	"context"
	"errors"
	"io"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/protocols/tomtp"
)

var errRefused = errors.New("the socket refuses")

// refusingSocket fails to send datagrams of at least from bytes, unless from is zero.
type refusingSocket struct {
	batchio.Conn
	from atomic.Int64
}

func (s *refusingSocket) WriteBatch(msgs []batchio.Message) (err error) {
	for _, m := range msgs {
		if from := s.from.Load(); from > 0 && int64(len(m.Data)) >= from {
			err = errRefused
		} else {
			err = errors.Join(err, s.Conn.WriteBatch([]batchio.Message{m}))
		}
	}
	return err
}

func TestADialNamesTheSendError(t *testing.T) {
	for limit, want := range map[time.Duration]error{time.Hour: tomtp.ErrTimeout, time.Second / 2: context.DeadlineExceeded} {
		inWorld(t, tomtp.ServerConfig{}, func(w *world) {
			socket := &refusingSocket{Conn: w.socket()}
			socket.from.Store(1)
			ctx, cancel := context.WithTimeout(w.Context(), limit)
			defer cancel()
			_, err := tomtp.Dial(ctx, w.server.String(), tomtp.DialConfig{Socket: socket})
			assert.ErrorIs(w, err, want)
			assert.ErrorIs(w, err, errRefused)
		})
	}
}

func TestSendErrorsExplainAFailureButCauseNone(t *testing.T) {
	for name, test := range map[string]func(*world, *tomtp.Conn, *refusingSocket){
		"a timeout": func(w *world, client *tomtp.Conn, socket *refusingSocket) {
			socket.from.Store(1)
			_, err := client.AcceptStream(w.Context())
			assert.ErrorIs(w, err, tomtp.ErrTimeout)
			assert.ErrorIs(w, err, errRefused)
		},
		"a close while only keepalives leave": func(w *world, client *tomtp.Conn, socket *refusingSocket) {
			socket.from.Store(1000)
			write(w, open(w, client, 0), make([]byte, 1200))
			time.Sleep(75 * time.Second)
			err := client.Close()
			assert.ErrorIs(w, err, tomtp.ErrUndelivered)
			assert.ErrorIs(w, err, errRefused)
		},
		"a close with only a stream's end to send": func(w *world, client *tomtp.Conn, socket *refusingSocket) {
			write(w, open(w, client, 0), []byte("arrives"))
			time.Sleep(time.Second)
			socket.from.Store(1)
			err := client.Close()
			assert.ErrorIs(w, err, tomtp.ErrUndelivered)
			assert.ErrorIs(w, err, errRefused)
		},
		"a failure that has passed": func(w *world, client *tomtp.Conn, socket *refusingSocket) {
			socket.from.Store(1)
			s := open(w, client, 0)
			write(w, s, []byte("late"))
			time.Sleep(time.Second)
			socket.from.Store(0)
			time.Sleep(time.Minute)
			require.NoError(w, client.Err())
			w.path.SetOutage(true)
			write(w, s, []byte("never"))
			err := client.Close()
			assert.ErrorIs(w, err, tomtp.ErrUndelivered)
			assert.NotErrorIs(w, err, errRefused)
		},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, tomtp.ServerConfig{}, func(w *world) {
				socket := &refusingSocket{Conn: w.socket()}
				client, err := tomtp.Dial(w.Context(), w.server.String(), tomtp.DialConfig{Socket: socket})
				require.NoError(w, err)
				time.Sleep(time.Second)
				test(w, client, socket)
			})
		})
	}
}

func TestCloseCountsFromTheLastAcknowledgement(t *testing.T) {
	for _, moving := range []time.Duration{time.Second, 14 * time.Second} {
		inWorld(t, tomtp.ServerConfig{}, func(w *world) {
			client, _ := w.connect(tomtp.DialConfig{})
			w.path.Set(simnet.Link{Delay: rtt / 2, Rate: 1_000_000 / int64(moving.Seconds()), Queue: 200 * time.Millisecond})
			write(w, open(w, client, 0), make([]byte, 250_000))
			time.AfterFunc(moving, func() { w.path.SetOutage(true) })
			start := time.Now()
			assert.ErrorIs(w, client.Close(), tomtp.ErrUndelivered)
			assert.InDelta(w, 11.5, (time.Since(start) - moving).Seconds(), 1.5, "10 s, and three tries to tell the peer")
		})
	}
}

func TestBothEndsShutDownWithUnreadData(t *testing.T) {
	inWorld(t, tomtp.ServerConfig{Buffer: 64 << 10}, func(w *world) {
		client, server := w.connect(tomtp.DialConfig{Buffer: 64 << 10})
		ctx, cancel := context.WithTimeout(w.Context(), time.Hour)
		defer cancel()
		start := time.Now()
		var both sync.WaitGroup
		for _, c := range []*tomtp.Conn{client, server} {
			both.Go(func() {
				write(w, open(w, c, 0), make([]byte, 100<<10))
				assert.ErrorIs(w, c.Shutdown(ctx), tomtp.ErrUndelivered)
			})
		}
		both.Wait()
		assert.Less(w, time.Since(start), 12*time.Second)
	})
}

func TestShutdownWaitsForAReaderThatPauses(t *testing.T) {
	inWorld(t, tomtp.ServerConfig{Buffer: 64 << 10}, func(w *world) {
		client, server := w.connect(tomtp.DialConfig{})
		write(w, open(w, client, 0), make([]byte, 100<<10))
		s := open(w, server, 0)
		time.AfterFunc(time.Minute, func() { _, _ = io.Copy(io.Discard, s) })
		assert.NoError(w, client.Shutdown(w.Context()))
	})
}

func TestAListenerTellsEveryClientThroughAShortQueue(t *testing.T) {
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	for name, end := range map[string]func(*tomtp.Listener) error{
		"Close":                 (*tomtp.Listener).Close,
		"Shutdown":              func(l *tomtp.Listener) error { return l.Shutdown(context.Background()) },
		"Shutdown without time": func(l *tomtp.Listener) error { return l.Shutdown(ended) },
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, tomtp.ServerConfig{}, func(w *world) {
				clients := make([]*tomtp.Conn, 300)
				for i := range clients {
					clients[i], _ = w.connect(tomtp.DialConfig{})
				}
				time.Sleep(time.Second)
				w.path.Set(simnet.Link{Delay: rtt / 2, Rate: 10 * simnet.Mbit, Queue: 3 * time.Millisecond})
				require.NoError(w, end(w.listener))
				time.Sleep(rtt)
				untold := slices.DeleteFunc(clients, func(c *tomtp.Conn) bool { return errors.Is(c.Err(), tomtp.ErrClosedByPeer) })
				assert.Zero(w, len(untold))
			})
		})
	}
}

func TestACopyFromAStrayAddressDoesNotStallAFeed(t *testing.T) {
	for _, strays := range [][]string{{"192.0.2.1:9"}, {"198.51.100.1:9"}, {"198.51.100.1:9", "198.51.100.2:9"}} {
		inWorld(t, tomtp.ServerConfig{}, func(w *world) {
			client, server := w.connect(tomtp.DialConfig{})
			feed, reader := open(w, server, 0), open(w, client, 0)
			time.Sleep(time.Second)
			for _, stray := range strays { // each delivers one keepalive of the client's
				packets := make(chan []byte, 1)
				w.network.SetFilter(func(_ time.Duration, d simnet.Datagram) bool {
					if d.To == w.server {
						packets <- slices.Clone(d.Data)
					}
					return d.To != w.server
				})
				packet := <-packets
				w.network.SetFilter(nil)
				socket, err := w.network.Listen(netip.MustParseAddrPort(stray))
				require.NoError(w, err)
				require.NoError(w, socket.WriteBatch([]batchio.Message{{Data: packet, Addr: w.server}}))
				time.Sleep(rtt)
				require.Equal(w, stray, server.RemoteAddr().String())
			}
			time.Sleep(time.Second)
			start := time.Now()
			write(w, feed, make([]byte, 5000))
			_, err := io.ReadFull(reader, make([]byte, 5000))
			require.NoError(w, err)
			assert.Less(w, time.Since(start), 5*rtt)
			assert.Equal(w, client.LocalAddr(), server.RemoteAddr())
		})
	}
}

func TestDialTriesEveryAddressOfAName(t *testing.T) {
	inWorld(t, tomtp.ServerConfig{}, func(w *world) {
		dead := []netip.Addr{netip.MustParseAddr("192.0.2.8"), netip.MustParseAddr("192.0.2.9")}
		tomtp.SetHosts(w.T, append(dead, w.server.Addr())...)
		start := time.Now()
		client, err := tomtp.Dial(w.Context(), "server.test:1", tomtp.DialConfig{Socket: w.socket()})
		require.NoError(w, err)
		assert.Less(w, time.Since(start), time.Second)
		write(w, open(w, client, 0), []byte("hello"))
		assert.NoError(w, client.Close())

		tomtp.SetHosts(w.T, dead...)
		start = time.Now()
		_, err = tomtp.Dial(w.Context(), "server.test:1", tomtp.DialConfig{Socket: w.socket()})
		assert.ErrorIs(w, err, tomtp.ErrTimeout)
		assert.Equal(w, 23*time.Second, time.Since(start))
	})
}

func TestDialStaysWithTheFirstOfTwoServersThatAnswer(t *testing.T) {
	inWorld(t, tomtp.ServerConfig{}, func(w *world) {
		far := netip.MustParseAddrPort("192.0.2.9:1")
		w.network.Connect(netip.AddrPort{}, far, simnet.Link{Delay: 200 * time.Millisecond})
		socket, err := w.network.Listen(far)
		require.NoError(w, err)
		other, err := tomtp.Listen("", tomtp.ServerConfig{Socket: socket})
		require.NoError(w, err)
		defer func() { assert.NoError(w, other.Close()) }()

		tomtp.SetHosts(w.T, far.Addr(), w.server.Addr())
		client, err := tomtp.Dial(w.Context(), "server.test:1", tomtp.DialConfig{Socket: w.socket()})
		require.NoError(w, err)
		time.Sleep(time.Second)
		assert.Equal(w, w.listener.PublicKey(), client.ClaimedKey())
		write(w, open(w, client, 0), []byte("hello"))
		assert.NoError(w, client.Close())
	})
}

func TestAClientThatOnlyListensNoticesASilentServer(t *testing.T) {
	inWorld(t, tomtp.ServerConfig{}, func(w *world) {
		client, _ := w.connect(tomtp.DialConfig{})
		time.Sleep(time.Minute)
		w.path.SetOutage(true)
		start := time.Now()
		_, err := client.AcceptStream(w.Context())
		assert.ErrorIs(w, err, tomtp.ErrTimeout)
		assert.LessOrEqual(w, time.Since(start), 30*time.Second+rtt)
	})
}
