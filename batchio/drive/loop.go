package drive

import (
	"context"
	"errors"
	"time"

	"github.com/wiresocket-go/stack/batchio"
)

// An Endpoint is a [Core] with a socket to itself. It is called with its [Loop] locked.
type Endpoint interface {
	Core
	// Receive takes a batch, which it may overwrite but not keep.
	Receive(now time.Duration, msgs []batchio.Message)
	// Wake wakes the calls that may now get on. It follows every change that the
	// Loop makes, so it must be cheap.
	Wake()
	// Close ends the endpoint at once, leaving any last packets for Pull. It may be
	// called again.
	Close()
	// Err returns why the endpoint has ended, or nil.
	Err() error
}

// Loop runs an [Endpoint] on a socket. When the endpoint has ended and has nothing
// left to send, the Loop closes the socket; if the socket is closed first, it closes
// the endpoint. Its only lasting goroutine reads the socket.
type Loop struct {
	pump     Pump
	endpoint Endpoint
	socket   *Writer
	lent     bool
	done     <-chan struct{} // closed when its reader has ended
}

// Start begins to read the socket. It is called without the lock, and l must not be copied afterwards.
func (l *Loop) Start(e Endpoint, socket batchio.Conn, clock Clock) {
	l.endpoint = e
	l.socket = NewWriter(socket)
	l.pump.Init(loopCore{e, l}, l.socket, clock)
	l.Lock()
	defer l.Unlock()
	l.done = Dispatch(l.socket, (*loopHandler)(l))
	l.RunSoon()
}

// loopHandler is a Loop as its socket's goroutine sees it.
type loopHandler Loop

func (l *loopHandler) Receive(msgs []batchio.Message) {
	l.pump.Lock()
	defer l.pump.Unlock()
	l.endpoint.Receive(l.pump.Now(), msgs)
	l.endpoint.Wake() // at once, since the sender may be held up
	l.pump.Run()
}

func (l *loopHandler) Closed() {
	l.pump.Lock()
	defer l.pump.Unlock()
	l.endpoint.Close()
	l.endpoint.Wake()
	(*Loop)(l).release()
}

// loopCore is the endpoint as the Pump sees it.
type loopCore struct {
	Endpoint
	loop *Loop
}

func (c loopCore) Pull(now time.Duration, out *batchio.Batch) (more bool) {
	more = c.Endpoint.Pull(now, out)
	c.Wake()
	if c.Err() == nil {
		return more
	}
	if !more && out.Len() == 0 { // the last packets have left
		c.loop.release()
	}
	return true
}

func (c loopCore) Wrote(err error) {
	if observer, ok := c.Endpoint.(WriteObserver); ok {
		observer.Wrote(err)
	}
}

func (l *Loop) release() {
	l.pump.Stop()
	_ = l.socket.closeWhenDrained(closeGrace) // nothing could be done about a failure
}

// Lend calls f, which may release the lock to run the application's code on the
// socket's goroutine. That saves waking another, but nothing is read meanwhile. Only
// Receive may call it. What f queues leaves in one batch, and f may call Close.
func (l *Loop) Lend(f func()) {
	l.lent = true
	defer func() { l.lent = false }()
	f()
}

// RunSoon is [Pump.RunSoon], except that it leaves the work to the end of a [Loop.Lend].
func (l *Loop) RunSoon() {
	if !l.lent {
		l.pump.RunSoon()
	}
}

// Close closes the endpoint, gives the socket a second at most to take its last
// packets, and waits for the Loop to end. It takes the lock, and may be called again.
func (l *Loop) Close() {
	grace := time.AfterFunc(closeGrace, func() { _ = l.socket.closeNow() })
	defer grace.Stop()
	end := l.done
	l.Do(func() {
		if l.lent { // the reader may be our caller
			end = l.socket.released
		}
		l.endpoint.Close()
		l.endpoint.Wake()
		l.pump.Run()
	})
	<-end
}

// Stats is [Writer.Stats] of the Loop's socket. It needs no lock.
func (l *Loop) Stats() batchio.Stats { return l.socket.Stats() }

// Lock takes the lock that guards the endpoint.
func (l *Loop) Lock() { l.pump.Lock() }

// Unlock releases it.
func (l *Loop) Unlock() { l.pump.Unlock() }

// Do calls f with the lock taken.
func (l *Loop) Do(f func()) {
	l.Lock()
	defer l.Unlock()
	f()
}

// Await takes the lock and calls try, again at each change, for as long as it
// returns [ErrWouldBlock]. If ctx or the deadline of change has passed, try is not called.
func (l *Loop) Await(ctx context.Context, change *Signal, try func() error) error {
	return change.Until(ctx, l, func() error {
		err := try()
		if l.lent && errors.Is(err, ErrWouldBlock) { // what try waits for may be held back by RunSoon
			l.pump.RunSoon()
		}
		return err
	})
}

// Get returns what get does with l's lock taken.
func Get[T any](l *Loop, get func() T) T {
	l.Lock()
	defer l.Unlock()
	return get()
}

// Socket returns given or, if that is nil, a new socket on address. A client's
// address is ":0", which reaches both families through [batchio.ListenDualStack].
func Socket(given batchio.Conn, address string) (batchio.Conn, error) {
	if given != nil {
		return given, nil
	}
	if address == ":0" {
		return batchio.ListenDualStack(batchio.Config{})
	}
	socket, err := batchio.Listen(address, batchio.Config{})
	if err != nil {
		return nil, err
	}
	return socket, nil
}
