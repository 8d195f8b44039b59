package transport

import (
	"math"
	"net/netip"
	"time"
)

const (
	// amplification is how many bytes an unvalidated address is sent for each that came
	// from it. A peer can forge its own source (RFC 9000 §8).
	amplification = 3
	// minValidationTime is the least that a new address is given to answer. The time doubles
	// with each failure, as the new path may be far slower than the old (RFC 9000 §8.2.4).
	minValidationTime    = 500 * time.Millisecond
	maxValidationBackoff = 4
)

// Address is the two ends of a datagram. It stays comparable.
type Address struct {
	Remote netip.AddrPort
	// Local is our address on a wildcard socket, or zero.
	Local netip.Addr
}

// Route knows where the peer is. It follows the peer to a new address, limits what is sent
// there until the address is validated, and goes back if that fails (RFC 9000 §8 and §9).
//
// Call Received for each authentic packet and Sent for each that leaves, and send no more
// than Budget. While the address is not Validated, send it a challenge: something that
// the peer can answer only if it receives there. Call MarkValidated when the answer comes, and
// Expire at Deadline.
type Route struct {
	address    Address
	validation *pathValidation // nil once the address is validated
	failures   uint8           // validations in a row that have timed out
}

// A pathValidation is the send budget and the challenge of an unvalidated address.
type pathValidation struct {
	budget     int
	previous   Address       // the last that was validated, or zero
	expiresAt  time.Duration // when the route goes back there
	challenge  uint64
	challenged bool
}

// NewRoute returns a route to an address that needs no validation, such as one that was dialled.
func NewRoute(to Address) Route { return Route{address: to} }

// NewUnvalidatedRoute returns a route to an address from which size bytes have come.
func NewUnvalidatedRoute(to Address, size int) Route {
	return Route{address: to, validation: &pathValidation{budget: amplification * size, expiresAt: Never}}
}

// Address returns where to send.
func (r *Route) Address() Address { return r.address }

// Previous returns the validated address that the route has left, while the new one is
// not validated. Send a probe there too: the packet that moved the route may have been a
// copy from a third party, and the peer's answer moves it back (RFC 9000 §9.3.3).
func (r *Route) Previous() (previous Address, ok bool) {
	if r.validation == nil {
		return Address{}, false
	}
	return r.validation.previous, r.validation.previous.Remote.IsValid()
}

// Received notes an authentic packet of size bytes, and reports whether the route has
// moved. Only the newest packet moves it, so that a late one cannot. pto is the probe timeout.
func (r *Route) Received(now time.Duration, from Address, size int, newest bool, pto time.Duration) (moved bool) {
	moved = from.Remote != r.address.Remote
	switch {
	case moved && !newest:
		return false
	case moved:
		r.moveTo(from, after(now, max(3*pto, minValidationTime)<<r.failures))
	case newest:
		r.address.Local = from.Local
		if r.validation == nil {
			r.failures = 0
		}
	}
	if v := r.validation; v != nil {
		v.budget = min(v.budget+amplification*size, 1<<30)
	}
	return moved
}

func (r *Route) moveTo(to Address, expiresAt time.Duration) {
	previous := r.address
	if r.validation != nil {
		previous = r.validation.previous
	}
	r.address = to
	switch {
	case to.Remote == previous.Remote:
		r.validation = nil
	case previous.Remote.IsValid():
		r.validation = &pathValidation{previous: previous, expiresAt: expiresAt}
	default:
		r.validation = &pathValidation{expiresAt: Never}
	}
}

// Budget returns how many bytes may be sent.
func (r *Route) Budget() int {
	if r.validation == nil {
		return math.MaxInt
	}
	return max(r.validation.budget, 0)
}

// Sent charges size bytes to the budget.
func (r *Route) Sent(size int) {
	if r.validation != nil {
		r.validation.budget -= size
	}
}

// Validated reports whether the peer is known to receive at the address.
func (r *Route) Validated() bool { return r.validation == nil }

// SetChallenge keeps the value with which the address is being validated, usually a random one.
func (r *Route) SetChallenge(value uint64) {
	if v := r.validation; v != nil {
		v.challenge = value
		v.challenged = true
	}
}

// Challenge returns what SetChallenge was given. A move forgets it.
func (r *Route) Challenge() (value uint64, ok bool) {
	if r.validation == nil {
		return 0, false
	}
	return r.validation.challenge, r.validation.challenged
}

// MarkValidated lifts the limit on the address. The caller has checked the peer's answer.
func (r *Route) MarkValidated() {
	r.validation = nil
	r.failures = 0
}

// Deadline returns when to call Expire, or [Never].
func (r *Route) Deadline() time.Duration {
	if r.validation == nil {
		return Never
	}
	return r.validation.expiresAt
}

// Expire goes back to the previous address if the new one has not been validated in time
// (RFC 9000 §9.3.2), and reports whether it did.
func (r *Route) Expire(now time.Duration) (moved bool) {
	if r.Deadline() == Never || now < r.Deadline() {
		return false
	}
	r.address = r.validation.previous
	r.validation = nil
	r.failures = min(r.failures+1, maxValidationBackoff)
	return true
}
