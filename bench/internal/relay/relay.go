package relay

import (
	"context"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/wiresocket-go/stack/bench/internal/host"
)

const maxClients = 4096 // further ones are ignored

type client struct {
	addr     netip.AddrPort
	upstream atomic.Pointer[net.UDPConn]
}

// A direction drives a model in real time.
type direction struct {
	start time.Time
	wake  chan struct{}
	mu    sync.Mutex
	model *model
}

func newDirection(m *model) *direction {
	return &direction{start: time.Now(), wake: make(chan struct{}, 1), model: m}
}

func (d *direction) admit(data []byte, c *client) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.model.admit(time.Since(d.start), data, c) {
		select {
		case d.wake <- struct{}{}:
		default:
		}
	}
}

func (d *direction) counters() Counters {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.model.Counters
}

// deliver sends each datagram when it is due.
func (d *direction) deliver(ctx context.Context, send func(packet) (int, error)) {
	for timer := time.NewTimer(0); ctx.Err() == nil; {
		d.mu.Lock()
		p, wait := d.model.next(time.Since(d.start))
		d.mu.Unlock()
		switch {
		case wait == 0:
			_, err := send(p)
			d.mu.Lock()
			if err != nil {
				d.model.SendErrors++
			} else {
				d.model.Forwarded++
			}
			d.mu.Unlock()
		case wait <= 2*time.Millisecond:
			host.Nap(200 * time.Microsecond)
		default: // Go's timers are up to 1 ms late, so wake early
			timer.Reset(wait - 1500*time.Microsecond)
			select {
			case <-timer.C:
			case <-d.wake:
			case <-ctx.Done():
			}
		}
	}
}

type relay struct {
	front    *net.UDPConn
	server   netip.AddrPort
	rebind   time.Duration
	up, down *direction
}

// run forwards until ctx ends, and cancels it if a socket fails.
func (r *relay) run(ctx context.Context, fail context.CancelCauseFunc) {
	go r.up.deliver(ctx, func(p packet) (int, error) {
		return p.client.upstream.Load().WriteToUDPAddrPort(p.data, r.server)
	})
	go r.down.deliver(ctx, func(p packet) (int, error) { return r.front.WriteToUDPAddrPort(p.data, p.client.addr) })
	clients := map[netip.AddrPort]*client{}
	for buf := make([]byte, 1<<16); ; {
		n, from, err := r.front.ReadFromUDPAddrPort(buf)
		if err != nil {
			fail(err)
			return
		}
		c := clients[from]
		if c == nil {
			if len(clients) == maxClients {
				continue
			}
			c = &client{addr: from}
			if err := r.bind(c); err != nil {
				fail(err)
				return
			}
			clients[from] = c
			go func() { fail(r.keep(ctx, c)) }()
		}
		r.up.admit(buf[:n], c)
	}
}

// keep moves c from port to port, as a NAT might, until ctx ends.
func (r *relay) keep(ctx context.Context, c *client) error {
	for tick := time.Tick(r.rebind); ; { // nil if there is no period
		select {
		case <-ctx.Done():
			return c.upstream.Load().Close()
		case <-tick:
			if err := r.bind(c); err != nil {
				return err
			}
		}
	}
}

// bind gives c a new socket towards the server, and closes its old one.
func (r *relay) bind(c *client) error {
	u, err := host.ListenUDP(netip.AddrPortFrom(r.server.Addr(), 0))
	if err != nil {
		return err
	}
	go func() {
		for buf := make([]byte, 1<<16); ; {
			n, from, err := u.ReadFromUDPAddrPort(buf)
			if err != nil {
				return
			}
			if from == r.server {
				r.down.admit(buf[:n], c)
			}
		}
	}()
	if old := c.upstream.Swap(u); old != nil {
		return old.Close()
	}
	return nil
}
