package wiresocket

import (
	"context"
	"fmt"
	"net/netip"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/wiresocket/internal/driver"
)

// Dial connects to the server at url, which is wiresocket://KEY@HOST:PORT, from a
// socket of its own. It tries every address of the host. The context bounds the
// handshake only, and the wait for a server that has Admit. A failure says what the dial has seen:
// [ErrOverloaded], a [*RefusedError], or [ErrTimeout] with the details.
func Dial(ctx context.Context, url string, cfg DialConfig) (*Conn, error) {
	t, err := newTarget(ctx, url, &cfg)
	if err != nil {
		return nil, err
	}
	socket, err := t.listen(cfg.Socket)
	if err != nil {
		return nil, t.failed(err)
	}
	return t.dial(ctx, driver.NewEndpoint(socket), true)
}

// Dial is the package's [Dial] on e's socket.
func (e *Endpoint) Dial(ctx context.Context, url string, cfg DialConfig) (*Conn, error) {
	t, err := newTarget(ctx, url, &cfg)
	if err != nil {
		return nil, err
	}
	return t.dial(ctx, e.driver, false)
}

// A target is a dial that has been checked and resolved.
type target struct {
	url      URL
	addrs    []netip.AddrPort
	cfg      *driver.Settings
	named    bool     // the host is a name, not an address
	resolver Resolver // nil means the default
	getHello func(context.Context) ([]byte, error)
}

func newTarget(ctx context.Context, url string, cfg *DialConfig) (t *target, err error) {
	t = &target{resolver: cfg.Resolver, getHello: cfg.GetHello}
	t.url, err = ParseURL(url)
	if err != nil {
		return nil, err
	}
	t.cfg, err = cfg.settings()
	if err != nil {
		return nil, err
	}
	_, notAddress := netip.ParseAddr(t.url.Host)
	t.named = notAddress != nil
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

// listen opens the client's socket. A client of this machine alone opens no port to others.
func (t *target) listen(cfg batchio.Config) (batchio.Conn, error) {
	switch ip := t.addrs[0].Addr(); {
	case len(t.addrs) > 1 || !ip.IsLoopback() || t.named && t.url.Host != "localhost":
		return batchio.ListenDualStack(cfg)
	case ip.Is4():
		return batchio.Listen("127.0.0.1:0", cfg)
	default:
		return batchio.Listen("[::1]:0", cfg)
	}
}

// resolve returns the addresses of the target's host: one at least, or an error.
func (t *target) resolve(ctx context.Context) ([]netip.AddrPort, error) {
	if t.named {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, t.cfg.DialTimeout)
		defer cancel()
	}
	return drive.Lookup(ctx, t.resolver, t.url.Host, t.url.Port)
}

func (t *target) dial(ctx context.Context, e *driver.Endpoint, ownsEndpoint bool) (*Conn, error) {
	server := driver.Target{Key: t.url.Key, Addrs: t.addrs, GetHello: t.getHello}
	if t.named {
		server.Lookup = t.resolve
	}
	c, err := e.Dial(ctx, server, t.cfg, ownsEndpoint)
	if err != nil {
		return nil, t.failed(err)
	}
	return &Conn{driver: c}, nil
}
