package wiresocket

import (
	"crypto/rand"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

// Endpoint dials and listens on one socket, as NAT traversal needs, or a program
// with thousands of connections. [Dial] and [Listen] each make one of their own.
type Endpoint struct {
	core    *core.Endpoint
	sockets []*drive.Writer // all on one address
	turn    atomic.Uint32
	clock   drive.Clock
	loops   sync.WaitGroup

	mu       sync.Mutex
	dialled  map[*Conn]struct{}
	listener *Listener
	closed   bool
}

// NewEndpoint starts to read from socket, until [Endpoint.Close] closes it. The
// socket may come from [batchio.Listen], from [batchio.Wrap] for a
// net.PacketConn that stays the caller's, or from a simulated network. Its writes may
// block: packets then wait in a bounded queue, beyond which they count as lost.
func NewEndpoint(socket batchio.Conn) *Endpoint { return newEndpoint(socket) }

func newEndpoint(sockets ...batchio.Conn) *Endpoint {
	e := &Endpoint{core: core.NewEndpoint(rand.Reader, time.Now), clock: drive.NewClock()}
	for _, socket := range sockets {
		e.sockets = append(e.sockets, drive.NewWriter(socket))
	}
	for _, socket := range e.sockets {
		e.loops.Go(func() { e.serve(socket) })
	}
	return e
}

// now is the timer time of the cores. A step of the wall clock does not move it.
func (e *Endpoint) now() time.Duration { return e.clock.Now() }

// socket returns the one on which a new connection sends.
func (e *Endpoint) socket() *drive.Writer {
	return e.sockets[e.turn.Add(1)%uint32(len(e.sockets))]
}

func (e *Endpoint) serve(socket *drive.Writer) {
	in := e.core.NewInput()
	_ = socket.Serve(func(msgs []batchio.Message) {
		now := e.now()
		touched, replies := in.Receive(now, msgs)
		if len(replies) > 0 {
			_ = socket.WriteBatch(replies) // the peer asks again
		}
		for _, c := range touched {
			c.Runner.Run(now)
		}
	})
	e.stop() // the socket is closed, perhaps by its owner
}

// LocalAddr returns the address that the socket is bound to.
func (e *Endpoint) LocalAddr() netip.AddrPort { return e.sockets[0].LocalAddr() }

// Close aborts the listener and all connections, closes the socket, and waits
// until nothing reads from it. A socket that blocks gets a second at most to take
// the last packets.
func (e *Endpoint) Close() error {
	e.stop()
	e.loops.Wait()
	return nil
}

// stop is Close without the wait, so that a socket's loop may call it.
func (e *Endpoint) stop() {
	e.mu.Lock()
	listener, dialled, again := e.listener, slices.Collect(maps.Keys(e.dialled)), e.closed
	e.closed = true
	e.mu.Unlock()
	if again {
		return
	}
	if listener != nil {
		listener.abort()
	}
	for _, c := range dialled {
		c.abort(Reason{})
	}
	for _, socket := range e.sockets {
		_ = socket.Close() // it first sends what is queued
	}
}
