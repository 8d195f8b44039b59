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
	addr  netip.AddrPort
	local netip.Addr
	trial *trial // until addr is proven

	proof    uint64 // the peer's last challenge
	proofDue bool
}

// A trial is what an address has to its name while it is not proven.
type trial struct {
	credit       int
	fallback     netip.AddrPort // the last address that was proven
	since        uint64         // the first packet sent to this one
	challenge    uint64
	challengeDue bool
}

// unproven returns a route to an address that has sent size bytes.
func unproven(from source, size int) route {
	return route{addr: from.addr, local: from.local, trial: &trial{credit: amplification * size}}
}

func (r *route) proven() bool { return r.trial == nil }

func (r *route) prove() { r.trial = nil }

func (r *route) budget() int {
	if r.proven() {
		return math.MaxInt
	}
	return r.trial.credit
}

func (r *route) earn(size int) {
	if !r.proven() {
		r.trial.credit = min(r.trial.credit+amplification*size, 1<<30)
	}
}

func (r *route) spend(size int) {
	if !r.proven() {
		r.trial.credit -= size
	}
}

// follow notes where an authentic packet came from. Only the newest moves the
// connection, so that neither a late packet nor a copy can.
func (c *Conn) follow(now time.Duration, from *source, size int, newest bool) {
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
	if r.proven() {
		r.trial = &trial{fallback: r.addr}
	}
	// What is under way to the old address will not arrive. A new port alone is
	// a NAT's doing, and leaves the path as it was (RFC 9000 §9.4).
	if addr.Addr() == r.addr.Addr() {
		c.path.Resume(now, &c.Mux)
	} else {
		c.path.Migrate(now, &c.Mux)
	}
	if r.addr, r.trial.credit = addr, 0; addr == r.trial.fallback {
		r.prove()
	} else {
		c.challenge()
	}
	c.counts.Moves++
}

// challenge asks the peer to show that it receives at its unproven address.
func (c *Conn) challenge() {
	t := c.route.trial
	t.challenge, t.since, t.challengeDue = c.endpoint.random(), c.keys.current.Counter(), true
	c.Mux.Ping() // v1 has no challenge, but a new frame serves
}
