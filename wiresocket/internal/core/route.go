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
	failures uint8 // validations in a row that have timed out
}

// A trial is what an address has to its name while it is not proven.
type trial struct {
	credit       int
	fallback     source        // the last address that was proven, if any
	expiresAt    time.Duration // when the connection goes back there
	probeAt      time.Duration // when to ask whether the peer is still there
	probes       uint8
	since        uint64 // the first packet sent to this one
	challenge    uint64
	challengeDue bool
}

// unproven returns a route to an address that has sent size bytes.
func unproven(from source, size int) route {
	return route{addr: from.addr, local: from.local, trial: &trial{credit: amplification * size, expiresAt: Never, probeAt: Never}}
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
	} else if r.proven() && newest {
		r.failures = 0 // the peer is where it was
	}
	if r.earn(size); newest && c.member != nil { // a client's own address may go away
		r.local = from.local
	}
}

// minValidationTime is the least that a new address is given to answer. The time doubles
// with each failure, as the new path may be far slower than the old (RFC 9000 §8.2.4).
const minValidationTime = 500 * time.Millisecond

func (c *Conn) moveTo(now time.Duration, addr netip.AddrPort) {
	r := &c.route
	if r.proven() {
		r.trial = &trial{fallback: source{r.addr, r.local}, expiresAt: Never, probeAt: Never}
	}
	t := r.trial
	r.addr = addr
	t.credit = 0
	c.counts.Moves++
	if addr == t.fallback.addr {
		r.prove()
		return
	}
	c.challenge()
	if t.fallback.addr.IsValid() {
		t.expiresAt = now + max(3*c.path.PTO(), minValidationTime)<<r.failures
		if c.extended { // v1 has no packet that draws an answer and takes no sequence number
			t.probeAt = now
			t.probes = 0
		}
	}
}

// validated notes that the peer receives at its new address. Only now is the state of the
// old path given up, so that a packet from a stray address costs none of it.
func (c *Conn) validated(now time.Duration) {
	r := &c.route
	switch old := r.trial.fallback.addr; {
	case !old.IsValid():
	case old.Addr() == r.addr.Addr():
		// A new port alone is a NAT's doing, and leaves the path as it was (RFC 9000 §9.4).
		c.path.Resume(now, &c.Mux)
	default:
		c.path.Migrate(now, &c.Mux)
	}
	r.failures = 0
	r.prove()
}

func (r *route) deadline() time.Duration {
	if r.proven() {
		return Never
	}
	return min(r.trial.expiresAt, r.trial.probeAt)
}

// expireValidation goes back to the last proven address if the new one has not answered
// in time (RFC 9000 §9.3.2).
func (c *Conn) expireValidation(now time.Duration) {
	r := &c.route
	if r.proven() || now < r.trial.expiresAt {
		return
	}
	r.local = r.trial.fallback.local
	r.failures = min(r.failures+1, 4)
	c.moveTo(now, r.trial.fallback.addr)
	c.path.Resume(now, &c.Mux)
}

// challenge asks the peer to show that it receives at its unproven address.
func (c *Conn) challenge() {
	t := c.route.trial
	t.challenge, t.since, t.challengeDue = c.endpoint.random(), c.keys.current.Counter(), true
	c.Mux.Ping() // v1 has no challenge, but a new frame serves
}
