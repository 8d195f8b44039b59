package driver

import (
	"context"
	"errors"
	"net/netip"
	"time"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

// A Target is a server to dial.
type Target struct {
	Key   crypto.PublicKey
	Addrs []netip.AddrPort // one at least
	// Lookup finds the addresses again when the server is gone. It is nil if they cannot change.
	Lookup func(context.Context) ([]netip.AddrPort, error)
	// GetHello, if not nil, fetches the hello of each new connection.
	GetHello func(context.Context) ([]byte, error)
}

// Dial connects to t. If the connection owns e, its end or a failure closes e.
func (e *Endpoint) Dial(ctx context.Context, t Target, cfg *Settings, ownsEndpoint bool) (*Conn, error) {
	began := e.now()
	c := newConn(e, cfg)
	c.ownsEndpoint = ownsEndpoint
	c.Core = e.Core.Dial(began, &cfg.Settings, t.Key, t.Addrs, (*runner)(c))
	if !e.track(c) {
		return nil, channel.ErrClosed
	}

	if ownsEndpoint { // so its packets take the system's own network
		defer c.watchPorts(ctx, t.Addrs)()
	}

	c.Lock()
	if t.GetHello != nil {
		c.Core.SetHelloSource((&helloFetcher{conn: c, ctx: context.WithoutCancel(ctx), get: t.GetHello}).start)
	}
	if t.Lookup != nil {
		c.Core.SetLookup((&lookup{conn: c, resolve: t.Lookup}).start)
	}
	c.pump(began)
	err := c.wait(ctx, condition{kind: untilDialled})
	if errors.Is(err, context.DeadlineExceeded) {
		err = aliasedError{c.Core.NoAnswer((e.now() - began).Round(time.Millisecond)), err}
	} else if err == nil && !c.Core.Connected() {
		err = c.Core.Err()
	}
	c.Unlock()
	if err != nil {
		c.Abort(core.Reason{})
		return nil, err
	}
	return c, nil
}

// A lookup resolves a client's host name again when its server is gone.
type lookup struct {
	conn    *Conn
	resolve func(context.Context) ([]netip.AddrPort, error)
	running bool // under the connection's lock
}

// start begins a lookup, unless one is running. The caller holds the connection's lock.
func (l *lookup) start() {
	if !l.running {
		l.running = true
		go l.run()
	}
}

func (l *lookup) run() {
	c := l.conn
	ctx, cancel := context.WithCancel(context.Background())
	go c.cancelAtEnd(ctx, cancel)
	addrs, err := l.resolve(ctx)
	cancel()

	c.Lock()
	defer c.Unlock()
	l.running = false
	if err == nil { // after a failure, the old addresses are the best that is known
		now := c.endpoint.now()
		c.Core.SetAddresses(now, addrs)
		c.pump(now)
	}
}

// cancelAtEnd calls cancel when the connection ends, unless ctx ends first. It takes the lock.
func (c *Conn) cancelAtEnd(ctx context.Context, cancel context.CancelFunc) {
	select {
	case <-c.Done():
		cancel()
	case <-ctx.Done():
	}
}
