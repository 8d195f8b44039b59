package wiresocket

import (
	"context"
	"fmt"
	"net/netip"
	"slices"

	"github.com/wiresocket-go/stack/batchio/drive"
)

// resolve returns the addresses of the target's host: one at least, or an error.
func (t *target) resolve(ctx context.Context) ([]netip.AddrPort, error) {
	literal, _ := netip.ParseAddr(t.url.Host)
	ips := []netip.Addr{literal}
	if t.resolver != nil {
		ctx, cancel := context.WithTimeout(ctx, t.cfg.DialTimeout)
		defer cancel()
		var err error
		ips, err = t.resolver.LookupNetIP(ctx, "ip", t.url.Host)
		if err != nil {
			return nil, err
		}
	}
	var addrs []netip.AddrPort
	for _, ip := range ips {
		addr := netip.AddrPortFrom(drive.Reachable(ip), t.url.Port)
		if !slices.Contains(addrs, addr) {
			addrs = append(addrs, addr)
		}
	}
	if len(addrs) == 0 {
		return nil, fmt.Errorf("%s has no address", t.url.Host)
	}
	return addrs, nil
}

// A lookup resolves a client's host name again when its server is gone.
type lookup struct {
	conn    *Conn
	target  *target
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
	go func() {
		select {
		case <-c.Done():
			cancel()
		case <-ctx.Done():
		}
	}()
	addrs, err := l.target.resolve(ctx)
	cancel()

	c.core.Lock()
	defer c.core.Unlock()
	l.running = false
	if err == nil { // after a failure, the old addresses are the best that is known
		now := c.endpoint.now()
		c.core.SetAddresses(now, addrs)
		c.pump(now)
	}
}
