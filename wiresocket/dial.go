package wiresocket

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/wiresocket-go/stack/batchio"
)

// Dial connects to the server at url, which is wiresocket://KEY@HOST:PORT, from a
// socket of its own. It tries every address of the host. The context bounds the
// handshake only.
func Dial(ctx context.Context, url string, cfg DialConfig) (*Conn, error) {
	t, err := newTarget(ctx, url, &cfg)
	if err != nil {
		return nil, err
	}
	socket, err := batchio.Listen(t.localAddress(), cfg.Socket)
	if err != nil {
		return nil, t.failed(err)
	}
	return newEndpoint(socket).dial(ctx, t, true)
}

// Dial is the package's [Dial] on e's socket.
func (e *Endpoint) Dial(ctx context.Context, url string, cfg DialConfig) (*Conn, error) {
	t, err := newTarget(ctx, url, &cfg)
	if err != nil {
		return nil, err
	}
	return e.dial(ctx, t, false)
}

// A target is a dial that has been checked and resolved.
type target struct {
	url      URL
	addrs    []netip.AddrPort
	cfg      *settings
	resolver Resolver // nil if the host is an address
}

func newTarget(ctx context.Context, url string, cfg *DialConfig) (t *target, err error) {
	t = new(target)
	if t.url, err = ParseURL(url); err != nil {
		return nil, err
	}
	if t.cfg, err = cfg.settings(); err != nil {
		return nil, err
	}
	if _, notLiteral := netip.ParseAddr(t.url.Host); notLiteral != nil {
		t.resolver = cfg.Resolver
		if t.resolver == nil {
			t.resolver = net.DefaultResolver
		}
	}
	err = ctx.Err()
	if err == nil {
		t.addrs, err = t.resolve(ctx)
	}
	if err != nil {
		return nil, t.failed(err)
	}
	return t, nil
}

func (t *target) failed(err error) error { return fmt.Errorf("dial %s: %w", t.url.Address(), err) }

// localAddress returns where to bind. A client of this machine alone opens no port to others.
func (t *target) localAddress() string {
	switch ip := t.addrs[0].Addr(); {
	case len(t.addrs) > 1 || !ip.IsLoopback() || t.resolver != nil && t.url.Host != "localhost":
		return ":0"
	case ip.Is4():
		return "127.0.0.1:0"
	default:
		return "[::1]:0"
	}
}

func (e *Endpoint) dial(ctx context.Context, t *target, owner bool) (*Conn, error) {
	c, began := newConn(e, t.cfg), e.now()
	c.dialled, c.ownsEndpoint = true, owner
	c.core = e.core.Dial(began, &t.cfg.Settings, t.url.Key, t.addrs, (*runner)(c))
	if !e.track(c) {
		return nil, t.failed(ErrClosed)
	}

	c.core.Lock()
	if t.resolver != nil {
		c.core.SetLookup((&lookup{conn: c, target: t}).start)
	}
	c.pump(began)
	err := c.wait(ctx, condition{kind: untilDialled})
	if errors.Is(err, context.DeadlineExceeded) {
		err = explained{c.core.NoAnswer((e.now() - began).Round(time.Millisecond)), err}
	} else if err == nil && !c.core.Connected() {
		err = c.core.Err()
	}
	c.core.Unlock()
	if err != nil {
		c.Abort(Reason{})
		return nil, t.failed(err)
	}
	return c, nil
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
