package tomtp_test

import (
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/protocols/tomtp"
)

// slowSocket takes delay for each write, unless it is closed first.
type slowSocket struct {
	batchio.Conn
	delay  atomic.Int64
	closed chan struct{}
	once   sync.Once
}

func slowed(socket batchio.Conn) *slowSocket {
	return &slowSocket{Conn: socket, closed: make(chan struct{})}
}

func (s *slowSocket) WriteBatch(msgs []batchio.Message) error {
	select {
	case <-time.After(time.Duration(s.delay.Load())):
	case <-s.closed:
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
	inWorld(t, tomtp.ServerConfig{}, func(w *world) {
		client, server := w.connect(tomtp.DialConfig{})
		from, to := open(w, client, 1000), open(w, server, 1000)
		reads := inLine(n, func(i int) {
			var b [1]byte
			_, err := to.Read(b[:])
			assert.NoError(w, err)
			assert.EqualValues(w, i, b[0])
		})
		accepts := inLine(n, func(i int) {
			s, err := server.AcceptStream(w.Context())
			if assert.NoError(w, err) {
				assert.EqualValues(w, i, s.ID())
			}
		})
		for i := range n {
			write(w, from, []byte{byte(i)})
			write(w, open(w, client, uint32(i)), []byte("x"))
			time.Sleep(time.Duration(i%2) * rtt) // some arrive alone, and some together
		}
		reads()
		accepts()
	})
}

func TestTheEndReachesEveryBlockedCall(t *testing.T) {
	inWorld(t, tomtp.ServerConfig{}, func(w *world) {
		client, server := w.connect(tomtp.DialConfig{})
		streams := []*tomtp.Stream{open(w, server, 0), open(w, server, 1)}
		wait := inLine(30, func(i int) {
			var err error
			if i%3 == 2 {
				_, err = server.AcceptStream(w.Context())
			} else {
				_, err = streams[i%3].Read(make([]byte, 1))
			}
			assert.ErrorIs(w, err, tomtp.ErrClosedByPeer)
		})
		client.Abort()
		wait()
	})
}

func TestAbortOnASlowSocketTellsThePeerAndClosesTheSocket(t *testing.T) {
	for _, delay := range []time.Duration{time.Millisecond, 30 * time.Millisecond, 90 * time.Millisecond, time.Hour} {
		inWorld(t, tomtp.ServerConfig{}, func(w *world) {
			socket := slowed(w.socket())
			client, err := tomtp.Dial(w.Context(), w.server.String(), tomtp.DialConfig{Socket: socket})
			require.NoError(w, err)
			server, err := w.listener.Accept(w.Context())
			require.NoError(w, err)
			socket.delay.Store(int64(delay))
			write(w, open(w, client, 0), make([]byte, 200_000))
			synctest.Wait()
			start := time.Now()
			client.Abort()
			assert.Less(w, time.Since(start), 3*time.Second)
			assert.True(w, socket.isClosed())
			time.Sleep(rtt)
			if delay < time.Hour {
				assert.ErrorIs(w, server.Err(), tomtp.ErrClosedByPeer, "writes take %v", delay)
			}
		})
	}
}
