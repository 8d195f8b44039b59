package driver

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

// Endpoint reads the sockets of one address, for a Listener and any number of dialled
// connections. It is safe for concurrent use.
type Endpoint struct {
	Core    *core.Endpoint
	Sockets []*drive.Writer

	answers  drive.RunQueue // see afterSend
	turn     atomic.Uint32
	clock    drive.Clock
	handlers []*socketHandler // one for each socket

	mu       sync.Mutex
	dialled  map[*Conn]struct{}
	listener *Listener
	closed   bool
}

// NewEndpoint starts to read from sockets, which share one address.
func NewEndpoint(sockets ...batchio.Conn) *Endpoint {
	e := &Endpoint{Core: core.NewEndpoint(rand.Reader, time.Now), clock: drive.NewClock()}
	if limiter, ok := sockets[0].(batchio.SizeLimiter); ok {
		e.Core.MaxDatagram = max(limiter.MaxDatagramSize(), 0)
	}
	for _, socket := range sockets {
		e.Sockets = append(e.Sockets, drive.NewWriter(socket))
	}
	for _, socket := range e.Sockets {
		e.handlers = append(e.handlers, &socketHandler{endpoint: e, socket: socket, reader: drive.NewReader(socket), input: e.Core.NewInput()})
	}
	for i, h := range e.handlers {
		h.index = uint8(i) // beyond 256 it names another socket, whose reading gains nothing
		h.done = drive.Dispatch(h.socket, h)
	}
	return e
}

// now is the timer time of the cores. A step of the wall clock does not move it.
func (e *Endpoint) now() time.Duration { return e.clock.Now() }

// nextSocket returns the socket on which a new connection sends.
func (e *Endpoint) nextSocket() *drive.Writer {
	return e.Sockets[e.turn.Add(1)%uint32(len(e.Sockets))]
}

// LocalAddr returns the address that the sockets are bound to.
func (e *Endpoint) LocalAddr() netip.AddrPort { return e.Sockets[0].LocalAddr() }

// Close aborts the listener and all connections, closes the sockets, and waits until
// nothing reads from them.
func (e *Endpoint) Close() {
	e.stop()
	for _, h := range e.handlers {
		<-h.done
	}
}

// stop is Close without the wait, so that a socket's goroutine may call it.
func (e *Endpoint) stop() {
	e.mu.Lock()
	listener := e.listener
	dialled := slices.Collect(maps.Keys(e.dialled))
	again := e.closed
	e.closed = true
	e.mu.Unlock()
	if again {
		return
	}
	if listener != nil {
		listener.abort(GoingAway)
	}
	for _, c := range dialled {
		c.abort(core.Reason{})
	}
	for _, socket := range e.Sockets {
		_ = socket.Close() // it first sends what is queued
	}
}

// track lists a dialled connection, unless e is closed.
func (e *Endpoint) track(c *Conn) bool {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.dialled == nil {
		e.dialled = make(map[*Conn]struct{})
	}
	if !e.closed {
		e.dialled[c] = struct{}{}
	}
	return !e.closed
}

func (e *Endpoint) untrack(c *Conn) {
	e.mu.Lock()
	defer e.mu.Unlock()
	delete(e.dialled, c)
}
