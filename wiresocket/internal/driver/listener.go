package driver

import (
	"context"
	"errors"
	"sync"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

// GoingAway is the reason that invites persistent clients to find the next server.
var GoingAway = core.Reason{Text: "the server is shutting down", Redial: true}

// Listener accepts the connections of an [Endpoint]. It is safe for concurrent use.
type Listener struct {
	Endpoint *Endpoint

	ownsEndpoint bool
	cfg          *Settings
	driver       serverDriver
	arrived      Notifier
	stopped      chan struct{}
	stopOnce     sync.Once
	closed       chan struct{}
	closeOnce    sync.Once
}

// ListenConfig describes a [Listener].
type ListenConfig struct {
	Settings  *Settings
	Limits    core.ServerLimits
	Authorize func(context.Context, crypto.PublicKey) bool // nil allows every key
	Admit     AdmitFunc                                    // nil unless Settings has an AdmitTimeout
	// Ended, if set, is called once for each connection that ends, with its lock held.
	Ended func(*Conn)
	// OwnsEndpoint has the Endpoint closed with the Listener.
	OwnsEndpoint bool
}

// Listen makes e answer handshakes.
func (e *Endpoint) Listen(cfg ListenConfig) (*Listener, error) {
	l := &Listener{
		Endpoint: e, ownsEndpoint: cfg.OwnsEndpoint, cfg: cfg.Settings,
		arrived: NewNotifier(), stopped: make(chan struct{}), closed: make(chan struct{}),
	}
	l.cfg.ended = cfg.Ended
	l.driver.init(l, &cfg)
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.closed {
		return nil, channel.ErrClosed
	}
	if err := l.driver.listen(cfg.Limits); err != nil {
		return nil, err
	}
	e.listener = l
	return l, nil
}

// Accept waits for the next connection. Once the listener has stopped and its queue is
// empty, it returns [channel.ErrClosed].
func (l *Listener) Accept(ctx context.Context) (*Conn, error) {
	for stopped := false; ctx.Err() == nil; {
		c := l.TryAccept()
		if c != nil {
			return c, nil
		}
		if stopped {
			return nil, channel.ErrClosed
		}
		select {
		case <-l.arrived:
		case <-l.stopped:
			stopped = true
		case <-ctx.Done():
		}
	}
	l.arrived.Notify() // we may have taken another caller's wake-up
	return nil, ctx.Err()
}

// TryAccept returns the next connection, or nil.
func (l *Listener) TryAccept() *Conn {
	c := l.cfg.server.Accept()
	if c == nil {
		return nil
	}
	l.arrived.Notify() // for the next caller
	return connOf(c)
}

func connOf(c *core.Conn) *Conn { return (*Conn)(c.Runner.(*runner)) }

// Arrived returns a channel that wakes one receiver when TryAccept may have a result.
func (l *Listener) Arrived() <-chan struct{} { return l.arrived }

// Stopped returns a channel that is closed once no further connection can arrive.
func (l *Listener) Stopped() <-chan struct{} { return l.stopped }

// Closed returns a channel that is closed once all connections have ended, and no more can arrive.
func (l *Listener) Closed() <-chan struct{} { return l.closed }

// PublicKey returns the server's key.
func (l *Listener) PublicKey() crypto.PublicKey { return l.cfg.Key.Public() }

// Stats returns a snapshot of the core's tables.
func (l *Listener) Stats() core.ServerStats { return l.cfg.server.Stats() }

// Totals sums over all connections, past and present.
func (l *Listener) Totals() core.Totals { return l.cfg.server.Totals() }

// Evict aborts every connection of key, and returns how many there were.
func (l *Listener) Evict(key crypto.PublicKey) int { return l.cfg.server.Evict(l.Endpoint.now(), key) }

// StopAccepting refuses new connections. A client whose handshake is under way is told reason.
func (l *Listener) StopAccepting(reason core.Reason) {
	l.cfg.server.StopAccepting(reason)
	l.stopOnce.Do(func() { close(l.stopped) })
}

// Shutdown stops accepting, closes every connection gracefully, and closes the listener.
// It returns the connections' errors, joined.
func (l *Listener) Shutdown(ctx context.Context, reason core.Reason) error {
	l.StopAccepting(reason)
	conns := l.cfg.server.OpenConns()
	for _, c := range conns {
		connOf(c).beginShutdown(reason, false)
	}
	var errs []error
	for _, c := range conns {
		if err := connOf(c).awaitShutdown(ctx, reason); err != nil {
			errs = append(errs, err)
		}
	}
	l.Close(reason)
	return errors.Join(errs...)
}

// CloseAfterStreams stops accepting, and returns at once. Each connection refuses further streams,
// and is closed gracefully once it has none in use. The listener is closed with the last.
func (l *Listener) CloseAfterStreams() {
	l.StopAccepting(GoingAway)
	conns := l.cfg.server.OpenConns()
	if len(conns) == 0 {
		l.Close(GoingAway)
		return
	}
	var closing sync.WaitGroup
	for _, c := range conns {
		closing.Go(connOf(c).closeAfterStreams)
	}
	go func() {
		closing.Wait()
		l.Close(GoingAway)
	}()
}

// Close aborts every connection, and frees the Endpoint for another Listener or closes it.
func (l *Listener) Close(reason core.Reason) {
	l.abort(reason)
	if l.ownsEndpoint {
		l.Endpoint.Close()
	}
}

func (l *Listener) abort(reason core.Reason) {
	l.StopAccepting(reason)
	l.cfg.server.Stop()
	l.driver.stop()
	for _, c := range l.cfg.server.Conns() {
		connOf(c).abort(reason)
	}
	l.closeOnce.Do(func() { close(l.closed) })
}
