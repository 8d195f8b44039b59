package core

import (
	"math"
	"net/netip"
	"time"
)

// amplification is how many bytes an address that has not proven itself is sent
// for each that came from it. A peer can forge its own source (RFC 9000 §8).
const amplification = 3

// A route is where the peer is.
type route struct {
	addr   netip.AddrPort
	local  netip.Addr
	proven bool

	// Until addr is proven:
	credit       int
	fallback     netip.AddrPort // the last address that was
	since        uint64         // the first packet sent to addr
	challenge    uint64
	challengeDue bool

	proof    uint64 // the peer's last challenge
	proofDue bool
}

func (r *route) budget() int {
	if r.proven {
		return math.MaxInt
	}
	return r.credit
}

func (r *route) earn(size int) {
	if !r.proven {
		r.credit = min(r.credit+amplification*size, 1<<30)
	}
}

func (r *route) spend(size int) {
	if !r.proven {
		r.credit -= size
	}
}

func (r *route) prove() { r.proven, r.challengeDue = true, false }

// follow notes where an authentic packet came from. Only the newest moves the
// connection, so that neither a late packet nor a copy can.
func (c *Conn) follow(now time.Duration, from source, size int, newest bool) {
	r := &c.route
	if from.addr != r.addr {
		if !newest {
			return
		}
		c.moveTo(now, from.addr)
	}
	if r.earn(size); newest && c.member != nil { // a client's own address may go away
		r.local = from.local
	}
}

func (c *Conn) moveTo(now time.Duration, addr netip.AddrPort) {
	r := &c.route
	if r.proven {
		r.fallback = r.addr
	}
	// What is under way to the old address will not arrive. A new port alone is
	// a NAT's doing, and leaves the path as it was (RFC 9000 §9.4).
	if addr.Addr() == r.addr.Addr() {
		c.path.Resume(now, &c.Mux)
	} else {
		c.path.Migrate(now, &c.Mux)
	}
	if r.addr, r.credit = addr, 0; addr == r.fallback {
		r.prove()
	} else {
		c.challenge()
	}
	c.counts.Moves++
}

// challenge asks the peer to show that it receives at its address.
func (c *Conn) challenge() {
	r := &c.route
	r.proven, r.challengeDue = false, true
	r.challenge, r.since = c.endpoint.random(), c.keys.current.Counter()
	c.Mux.Ping() // v1 has no challenge, but a new frame serves
}
