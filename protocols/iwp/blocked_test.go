package iwp_test

import (
	"context"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/protocols/iwp"
)

// slowSocket takes delay for each write to the chosen address, unless it is closed first.
type slowSocket struct {
	batchio.Conn
	delay  atomic.Int64
	only   netip.AddrPort // zero means every address
	closed chan struct{}
	once   sync.Once
}

func slowed(socket batchio.Conn) *slowSocket {
	return &slowSocket{Conn: socket, closed: make(chan struct{})}
}

func (s *slowSocket) WriteBatch(msgs []batchio.Message) error {
	if !s.only.IsValid() || s.only == msgs[0].Addr {
		select {
		case <-time.After(time.Duration(s.delay.Load())):
		case <-s.closed:
		}
	}
	return s.Conn.WriteBatch(msgs)
}

func (s *slowSocket) Close() error {
	err := s.Conn.Close()
	s.once.Do(func() { close(s.closed) })
	return err
}

func (s *slowSocket) isClosed() bool {
	select {
	case <-s.closed:
		return true
	default:
		return false
	}
}

// inLine starts n calls, each once the one before it has blocked, and returns a function
// that waits for them.
func inLine(n int, call func(i int)) (wait func()) {
	var calls sync.WaitGroup
	for i := range n {
		calls.Go(func() { call(i) })
		synctest.Wait()
	}
	return calls.Wait
}

func TestBlockedCallsAreServedInOrderOfArrival(t *testing.T) {
	const n = 50
	simulate(t, 1, clean, iwp.ServerConfig{}, func(w *world) {
		client, server := w.connect(iwp.DialConfig{})
		recvs := inLine(n, func(i int) {
			message, err := server.Recv(w.Context())
			assert.NoError(w, err)
			assert.Equal(w, []byte{byte(i)}, message)
		})
		var flushed atomic.Int32
		w.path.SetOutage(true)
		flushes := inLine(n, func(i int) {
			assert.NoError(w, client.Send(w.Context(), []byte{byte(i)}))
			assert.NoError(w, client.Flush(w.Context()))
			flushed.Add(1)
		})
		assert.Zero(w, flushed.Load())
		w.path.SetOutage(false)
		recvs()
		flushes()
	})
}

func TestTheEndReachesEveryBlockedCall(t *testing.T) {
	simulate(t, 1, clean, iwp.ServerConfig{}, func(w *world) {
		client, _ := w.connect(iwp.DialConfig{})
		w.path.SetOutage(true)
		message := make([]byte, iwp.MaxMessage)
		for client.TrySend(message) == nil {
			synctest.Wait()
		}
		calls := []func() error{
			func() error { return client.Send(w.Context(), message) },
			func() error { return client.Flush(w.Context()) },
			func() error { return client.Rotate(w.Context()) },
			func() error { return errorOf(client.Recv(w.Context())) },
			func() error { return errorOf(client.RecvRoutes(w.Context())) },
			func() error {
				_, _, err := client.Negotiate(w.Context())
				return err
			},
		}
		inLine(5*len(calls), func(i int) { assert.ErrorIs(w, calls[i%len(calls)](), iwp.ErrTimeout) })()
	})
}

func errorOf[T any](_ T, err error) error { return err }

func TestADialOnABlockedSocketObeysItsContext(t *testing.T) {
	simulate(t, 1, clean, iwp.ServerConfig{}, func(w *world) {
		socket := slowed(w.socket(clientHost))
		socket.delay.Store(int64(time.Hour))
		ctx, cancel := context.WithTimeout(w.Context(), 5*time.Second)
		defer cancel()
		start := time.Now()
		_, err := iwp.Dial(ctx, serverAddr.String(), w.ln.PublicKey(), on(socket))
		assert.Less(w, time.Since(start), 6*time.Second)
		assert.ErrorIs(w, err, context.DeadlineExceeded)
		assert.ErrorIs(w, err, drive.ErrSocketBlocked)
		assert.True(w, socket.isClosed())
	})
}

func TestAReplyThatBlocksHoldsUpNoOtherHandshake(t *testing.T) {
	simulate(t, 1, clean, iwp.ServerConfig{}, func(w *world) {
		addr, unreachable := netip.MustParseAddrPort("192.0.2.3:7"), w.socket(clientHost)
		w.net.Connect(netip.AddrPort{}, addr, clean)
		socket := slowed(w.socket(addr))
		socket.only = unreachable.LocalAddr()
		socket.delay.Store(int64(time.Hour))
		ln, err := iwp.Listen("", iwp.ServerConfig{Config: iwp.Config{Socket: socket}})
		require.NoError(w, err)
		wait := inLine(1, func(int) {
			assert.ErrorIs(w, errorOf(iwp.Dial(w.Context(), addr.String(), ln.PublicKey(), on(unreachable))), iwp.ErrTimeout)
		})
		time.Sleep(time.Second)
		client, err := iwp.Dial(w.Context(), addr.String(), ln.PublicKey(), on(w.socket(clientHost)))
		if assert.NoError(w, err) {
			assert.NoError(w, client.Close())
		}
		assert.NoError(w, ln.Close())
		wait()
	})
}

func TestAbortOnASlowSocketSendsTheLastAcknowledgement(t *testing.T) {
	for _, delay := range []time.Duration{30 * ms, 90 * ms, time.Hour} {
		simulate(t, 1, clean, iwp.ServerConfig{}, func(w *world) {
			socket := slowed(w.socket(clientHost))
			client, server := w.connect(on(socket))
			socket.delay.Store(int64(delay))
			require.NoError(w, client.Send(w.Context(), []byte("keeps the socket busy")))
			pass(w.T, server, client, "the last")
			start := time.Now()
			_ = client.Abort() // its own message is unacknowledged
			assert.Less(w, time.Since(start), 200*ms)
			assert.True(w, socket.isClosed())
			if delay < time.Hour {
				assert.NoError(w, server.Flush(w.Context()), "writes take %v", delay)
			}
		})
	}
}
