package wiresocket

import (
	"context"
	"errors"
	"net/netip"
	"sync"

	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

// Listener accepts connections. It ends in one of three ways:
// [Listener.StopAccepting] leaves its connections be, [Listener.Shutdown] closes
// them gracefully, and [Listener.Close] aborts them.
type Listener struct {
	endpoint     *Endpoint
	ownsEndpoint bool
	server       *core.Server
	cfg          *settings
	host         host

	arrived  token // is there if Accept may have a result
	stopped  chan struct{}
	stopOnce sync.Once
	inbox    Inbox
	streams  streamListener
}

// Listen accepts connections on address, which is "host:port". An empty host takes
// all addresses of both IP families, and port 0 picks a free one.
func Listen(address string, cfg ServerConfig) (*Listener, error) {
	s, limits, err := cfg.settings()
	if err != nil {
		return nil, err
	}
	sockets, err := listenSockets(address, &cfg)
	if err != nil {
		return nil, err
	}
	return newEndpoint(sockets...).listen(&cfg, s, limits, true)
}

// Listen is the package's [Listen] on e's socket. An Endpoint has one Listener at
// a time, and outlives it.
func (e *Endpoint) Listen(cfg ServerConfig) (*Listener, error) {
	s, limits, err := cfg.settings()
	if err != nil {
		return nil, err
	}
	return e.listen(&cfg, s, limits, false)
}

func (e *Endpoint) listen(cfg *ServerConfig, s *settings, limits core.ServerLimits, owner bool) (*Listener, error) {
	l := &Listener{endpoint: e, ownsEndpoint: owner, cfg: s, arrived: newToken(), stopped: make(chan struct{})}
	l.host.init(l, cfg.Authorize)
	l.inbox.init(l)
	l.streams.init(l)
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.closed {
		return nil, ErrClosed
	}
	l.host.mu.Lock() // an init may arrive before l.server is set
	defer l.host.mu.Unlock()
	var err error
	if l.server, err = e.core.Listen(&s.Settings, limits, &l.host); err != nil {
		return nil, err
	}
	e.listener = l
	return l, nil
}

// Accept waits for the next connection. Once the listener has stopped and its
// queue is empty, it returns [ErrClosed].
func (l *Listener) Accept(ctx context.Context) (*Conn, error) {
	for stopped := false; ctx.Err() == nil; {
		if c := l.tryAccept(); c != nil {
			return c, nil
		}
		if stopped {
			return nil, ErrClosed
		}
		select {
		case <-l.arrived:
		case <-l.stopped:
			stopped = true
		case <-ctx.Done():
		}
	}
	l.host.Arrived() // we may have taken another caller's token
	return nil, ctx.Err()
}

func (l *Listener) tryAccept() *Conn {
	c := l.server.Accept()
	if c == nil {
		return nil
	}
	l.host.Arrived() // for the next caller
	return connOf(c)
}

func connOf(c *core.Conn) *Conn { return (*Conn)(c.Runner.(*runner)) }

// Addr returns the address that the listener is bound to.
func (l *Listener) Addr() netip.AddrPort { return l.endpoint.LocalAddr() }

// PublicKey returns the key by which clients know the server.
func (l *Listener) PublicKey() PublicKey { return l.cfg.Key.Public() }

// URL returns what clients dial. For a wildcard address it names loopback; clients
// on other machines need the same URL with a host that they can reach.
func (l *Listener) URL() string {
	ip := l.Addr().Addr()
	if ip.IsUnspecified() {
		ip = drive.Reachable(netip.IPv4Unspecified())
	}
	return URL{Key: l.PublicKey(), Host: ip.String(), Port: l.Addr().Port()}.String()
}

// Evict aborts every connection of key at once, and returns how many there were.
// Make Authorize refuse the key first, or its owner can connect again.
func (l *Listener) Evict(key PublicKey) int { return l.server.Evict(l.endpoint.now(), key) }

// StopAccepting refuses new connections. Those that exist go on, and can rekey
// and resume. Those in the queue can still be accepted.
func (l *Listener) StopAccepting() { l.stopAccepting(goingAway) }

func (l *Listener) stopAccepting(reason Reason) {
	l.server.StopAccepting(core.Reason(reason))
	l.stopOnce.Do(func() { close(l.stopped) })
}

func (l *Listener) hasStopped() bool {
	select {
	case <-l.stopped:
		return true
	default:
		return false
	}
}

// goingAway invites persistent clients to find the next server.
var goingAway = Reason{Text: "the server is shutting down", Redial: true}

// Shutdown is [Listener.ShutdownWithReason] with a reason that invites persistent
// clients to dial again.
func (l *Listener) Shutdown(ctx context.Context) error { return l.ShutdownWithReason(ctx, goingAway) }

// ShutdownWithReason stops accepting, closes every connection as [Conn.Shutdown] does,
// and closes the listener. It returns their errors, joined. Events that have arrived
// can still be read. Closes are paced, at up to 25,000 a second, so that they fit the link.
func (l *Listener) ShutdownWithReason(ctx context.Context, reason Reason) error {
	l.stopAccepting(reason)
	conns := l.server.OpenConns()
	for _, c := range conns {
		connOf(c).beginShutdown(reason, false)
	}
	var errs []error
	for _, c := range conns {
		if err := connOf(c).awaitShutdown(ctx, reason); err != nil {
			errs = append(errs, err)
		}
	}
	return errors.Join(append(errs, l.close(reason))...)
}

// Close aborts every connection and frees the address. Events that have arrived
// can still be read.
func (l *Listener) Close() error { return l.close(goingAway) }

func (l *Listener) close(reason Reason) error {
	l.abortWith(reason)
	if l.ownsEndpoint {
		return l.endpoint.Close()
	}
	return nil
}

func (l *Listener) abort() { l.abortWith(goingAway) }

func (l *Listener) abortWith(reason Reason) {
	l.stopAccepting(reason)
	l.server.Stop()
	l.host.stop()
	for _, c := range l.server.Conns() {
		connOf(c).abort(reason)
	}
}
