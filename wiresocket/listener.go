package wiresocket

import (
	"context"
	"iter"
	"net/netip"

	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/wiresocket/internal/core"
	"github.com/wiresocket-go/stack/wiresocket/internal/driver"
)

// Listener accepts connections. It ends in one of three ways:
// [Listener.StopAccepting] leaves its connections be, [Listener.Shutdown] closes
// them gracefully, and [Listener.Close] aborts them.
type Listener struct {
	driver   *driver.Listener
	accepted acceptedConns
	inbox    Inbox
	streams  streamListener
	all      allStreams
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
	return listen(driver.NewEndpoint(sockets...), driver.ListenConfig{Settings: s, Limits: limits, Authorize: cfg.Authorize, Admit: cfg.admitFunc(), OwnsEndpoint: true})
}

// Listen is the package's [Listen] on e's socket. An Endpoint has one Listener at
// a time, and outlives it.
func (e *Endpoint) Listen(cfg ServerConfig) (*Listener, error) {
	s, limits, err := cfg.settings()
	if err != nil {
		return nil, err
	}
	return listen(e.driver, driver.ListenConfig{Settings: s, Limits: limits, Authorize: cfg.Authorize, Admit: cfg.admitFunc()})
}

func listen(e *driver.Endpoint, cfg driver.ListenConfig) (*Listener, error) {
	l := new(Listener)
	cfg.Ended = l.accepted.remove
	inner, err := e.Listen(cfg)
	if err != nil {
		return nil, err
	}
	l.driver = inner
	l.inbox.roster.init(l)
	l.streams.init(l)
	l.all.roster.init(l)
	return l, nil
}

// Accept waits for the next connection. Once the listener has stopped and its
// queue is empty, it returns [ErrClosed].
func (l *Listener) Accept(ctx context.Context) (*Conn, error) {
	c, err := l.driver.Accept(ctx)
	if err != nil {
		return nil, err
	}
	conn := &Conn{driver: c}
	l.accepted.add(conn)
	return conn, nil
}

// Conns yields the connections that have been accepted and have not ended, in no particular
// order. They are the values that [Listener.Accept], the [Inbox] or [Stream.Conn] gave out.
// The loop may call anything. A connection that is accepted meanwhile may be left out.
func (l *Listener) Conns() iter.Seq[*Conn] { return l.accepted.all }

// Addr returns the address that the listener is bound to.
func (l *Listener) Addr() netip.AddrPort { return l.driver.Endpoint.LocalAddr() }

// PublicKey returns the key by which clients know the server.
func (l *Listener) PublicKey() PublicKey { return l.driver.PublicKey() }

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
func (l *Listener) Evict(key PublicKey) int { return l.driver.Evict(key) }

// StopAccepting refuses new connections. Those that exist go on, and can rekey
// and resume. Those in the queue can still be accepted.
func (l *Listener) StopAccepting() { l.driver.StopAccepting(driver.GoingAway) }

// Shutdown is [Listener.ShutdownWithReason] with a reason that invites persistent
// clients to dial again.
func (l *Listener) Shutdown(ctx context.Context) error {
	return l.driver.Shutdown(ctx, driver.GoingAway)
}

// ShutdownWithReason stops accepting, closes every connection as [Conn.Shutdown] does,
// and closes the listener. It returns their errors, joined. Events that have arrived
// can still be read. Closes are paced, at up to 25,000 a second, so that they fit the link.
func (l *Listener) ShutdownWithReason(ctx context.Context, reason Reason) error {
	return l.driver.Shutdown(ctx, core.Reason(reason))
}

// Close aborts every connection and frees the address. Events that have arrived
// can still be read.
func (l *Listener) Close() error {
	l.driver.Close(driver.GoingAway)
	return nil
}
