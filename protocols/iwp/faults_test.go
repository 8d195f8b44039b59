package iwp_test

import (
	"context"
	"errors"
	"net"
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
	"github.com/wiresocket-go/stack/protocols/iwp"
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

func on(socket batchio.Conn) iwp.DialConfig {
	return iwp.DialConfig{Config: iwp.Config{Socket: socket}}
}

func TestADialNamesTheSendError(t *testing.T) {
	for limit, want := range map[time.Duration]error{time.Hour: iwp.ErrTimeout, time.Second: context.DeadlineExceeded} {
		for _, failsAfter := range []time.Duration{0, 15 * ms} { // the O, or the first D
			simulate(t, 1, clean, iwp.ServerConfig{}, func(w *world) {
				socket := &refusingSocket{Conn: w.socket(clientHost)}
				if failsAfter == 0 {
					socket.from.Store(1)
				}
				time.AfterFunc(failsAfter, func() { socket.from.Store(1) })
				ctx, cancel := context.WithTimeout(w.Context(), limit)
				defer cancel()
				_, err := iwp.Dial(ctx, serverAddr.String(), w.ln.PublicKey(), on(socket))
				assert.ErrorIs(w, err, want)
				assert.ErrorIs(w, err, errRefused)
			})
		}
	}
}

func TestSendErrorsExplainAFailureButCauseNone(t *testing.T) {
	for name, test := range map[string]func(*world, *iwp.Conn, *refusingSocket){
		"a timeout": func(w *world, client *iwp.Conn, socket *refusingSocket) {
			socket.from.Store(1)
			_, err := client.Recv(w.Context())
			assert.ErrorIs(w, err, iwp.ErrTimeout)
			assert.ErrorIs(w, err, errRefused)
		},
		"a close while only keepalives leave": func(w *world, client *iwp.Conn, socket *refusingSocket) {
			socket.from.Store(1000)
			require.NoError(w, client.TrySend(make([]byte, 1024)))
			err := client.Close()
			assert.ErrorIs(w, err, iwp.ErrUnacknowledged)
			assert.ErrorIs(w, err, errRefused)
		},
		"a failure that has passed": func(w *world, client *iwp.Conn, socket *refusingSocket) {
			socket.from.Store(1)
			require.NoError(w, client.TrySend(nil))
			time.Sleep(time.Second)
			socket.from.Store(0)
			require.NoError(w, client.Flush(w.Context()))
			w.path.SetOutage(true)
			require.NoError(w, client.TrySend(nil))
			err := client.Close()
			assert.ErrorIs(w, err, iwp.ErrUnacknowledged)
			assert.NotErrorIs(w, err, errRefused)
		},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, 1, clean, iwp.ServerConfig{}, func(w *world) {
				socket := &refusingSocket{Conn: w.socket(clientHost)}
				client, _ := w.connect(on(socket))
				time.Sleep(time.Second)
				test(w, client, socket)
			})
		})
	}
}

func TestCloseWaitsForATransferThatMoves(t *testing.T) {
	simulate(t, 1, clean, iwp.ServerConfig{}, func(w *world) {
		client, _ := w.connect(iwp.DialConfig{Config: iwp.Config{SendLimit: 500}})
		require.NoError(w, client.TrySend(make([]byte, iwp.MaxMessage)))
		began := time.Now()
		assert.NoError(w, client.Close())
		assert.Greater(w, time.Since(began), 50*time.Second)
	})
}

func TestCloseCountsFromTheLastAcknowledgement(t *testing.T) {
	simulate(t, 1, clean, iwp.ServerConfig{}, func(w *world) {
		client, server := w.connect(iwp.DialConfig{})
		for range 1000 {
			require.NoError(w, client.TrySend(nil))
		}
		time.AfterFunc(7*time.Second, func() { _, _ = server.TryRecv(nil) })
		began := time.Now()
		err := client.Close()
		assert.ErrorIs(w, err, iwp.ErrUnacknowledged)
		assert.ErrorIs(w, err, context.DeadlineExceeded)
		assert.ErrorIs(w, client.Err(), net.ErrClosed)
		assert.Equal(w, 32*time.Second, time.Since(began))
	})
}

func TestShutdownGivesUpOnlyIfNeitherSideReads(t *testing.T) {
	for fromClient, want := range map[int]time.Duration{1000: 25 * time.Second, 0: 2 * time.Minute} {
		simulate(t, 1, clean, iwp.ServerConfig{}, func(w *world) {
			client, server := w.connect(iwp.DialConfig{})
			for range 1000 {
				require.NoError(w, server.TrySend(nil))
			}
			for range fromClient {
				require.NoError(w, client.TrySend(nil))
			}
			ctx, cancel := context.WithTimeout(w.Context(), 2*time.Minute)
			defer cancel()
			began := time.Now()
			err := w.ln.Shutdown(ctx)
			assert.ErrorIs(w, err, iwp.ErrUnacknowledged)
			assert.ErrorIs(w, err, context.DeadlineExceeded)
			assert.Equal(w, want, time.Since(began))
		})
	}
}

func TestSmallMessagesDoNotKeepALargeOneOut(t *testing.T) {
	simulate(t, 1, simnet.Link{Delay: 5 * ms, Rate: 8 * simnet.Mbit, Queue: 50 * ms}, iwp.ServerConfig{}, func(w *world) {
		client, server := w.connect(iwp.DialConfig{})
		ctx, cancel := context.WithTimeout(w.Context(), 2*time.Second)
		var all sync.WaitGroup
		defer all.Wait()
		defer cancel()
		all.Go(func() {
			for ctx.Err() == nil {
				_, _ = server.Recv(ctx)
			}
		})
		all.Go(func() {
			for ctx.Err() == nil {
				_ = client.Send(ctx, make([]byte, 2048))
			}
		})
		time.Sleep(300 * ms)
		assert.NoError(w, client.Send(ctx, make([]byte, iwp.MaxMessage)))
	})
}

func TestAcknowledgementsAreNotChargedToTheSendLimit(t *testing.T) {
	simulate(t, 1, clean, iwp.ServerConfig{}, func(w *world) {
		client, server := w.connect(iwp.DialConfig{Config: iwp.Config{SendLimit: 1000}})
		exchange(w, server, client, 40, func(int) {})
		began := time.Now()
		pass(w.T, client, server, "at once")
		assert.Less(w, time.Since(began), 50*ms)
	})
}

func TestAPausedReaderGetsTheNewestRoutes(t *testing.T) {
	simulate(t, 1, clean, iwp.ServerConfig{}, func(w *world) {
		client, server := w.connect(iwp.DialConfig{})
		for i := range uint16(20) {
			route := iwp.Route{Peers: i}
			route.Sign(alice)
			require.NoError(w, client.SendRoutes([]iwp.Route{route, route}))
			time.Sleep(time.Second)
		}
		routes, err := server.RecvRoutes(w.Context())
		require.NoError(w, err)
		assert.EqualValues(w, 4, routes[0].Peers)
		assert.EqualValues(w, 4, server.Stats().PacketsDropped)
	})
}

func TestACopyFromAStrayAddressDoesNotStallAFeed(t *testing.T) {
	for _, strays := range [][]string{{"192.0.2.1:9"}, {"198.51.100.1:9"}, {"198.51.100.1:9", "198.51.100.2:9"}} {
		simulate(t, 1, clean, iwp.ServerConfig{}, func(w *world) {
			client, server := w.connect(iwp.DialConfig{})
			time.Sleep(time.Second)
			packets := make(chan []byte, len(strays))
			w.net.SetFilter(func(_ time.Duration, d simnet.Datagram) bool {
				packets <- slices.Clone(d.Data)
				return false
			})
			for range strays {
				require.NoError(w, client.SpeedUp(1, time.Second))
			}
			time.Sleep(ms)
			w.net.SetFilter(nil)
			for _, stray := range strays {
				w.write(w.socket(netip.MustParseAddrPort(stray)), <-packets)
			}
			time.Sleep(clean.Delay + ms)
			require.Equal(w, strays[len(strays)-1], server.RemoteAddr().String())
			began := time.Now()
			pass(w.T, server, client, "news")
			assert.Less(w, time.Since(began), 30*ms)
			assert.Equal(w, client.LocalAddr(), server.RemoteAddr())
		})
	}
}

func TestDialTriesEveryAddressOfAName(t *testing.T) {
	simulate(t, 1, clean, iwp.ServerConfig{Config: iwp.Config{Key: alice}}, func(w *world) {
		dead, busy := netip.MustParseAddr("192.0.2.8"), netip.MustParseAddrPort("192.0.2.9:7")
		w.net.Connect(netip.AddrPort{}, busy, clean)
		other, err := iwp.Listen("", iwp.ServerConfig{Config: iwp.Config{Key: alice, Socket: w.socket(busy)}})
		require.NoError(w, err)
		defer func() { assert.NoError(w, other.Close()) }()
		other.StopAccepting()

		iwp.SetHosts(w.T, dead, busy.Addr(), serverAddr.Addr())
		began := time.Now()
		client, err := iwp.Dial(w.Context(), "server.test:7", aliceKey, on(w.socket(clientHost)))
		require.NoError(w, err)
		assert.Less(w, time.Since(began), time.Second)
		assert.Equal(w, serverAddr, client.RemoteAddr())
		assert.NoError(w, client.Close())

		iwp.SetHosts(w.T, dead, busy.Addr())
		_, err = iwp.Dial(w.Context(), "server.test:7", aliceKey, on(w.socket(clientHost)))
		assert.ErrorIs(w, err, iwp.ErrBusy)
	})
}
