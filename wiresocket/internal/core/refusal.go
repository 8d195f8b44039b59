package core

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/wiresocket-go/stack/wire"
)

const (
	// A persistent client that is told that the server is full waits firstBackoff before its
	// next init, and then twice as long each time, up to lastBackoff.
	firstBackoff = time.Second
	lastBackoff  = 16 * time.Second
	// otherAddressGrace is how long a dial that one address has refused waits for the others.
	otherAddressGrace = time.Second
)

var (
	errNoExtended       = fmt.Errorf("the server speaks only plain v1, and the config requires the extended profile: %w", errors.ErrUnsupported)
	errNoPostQuantum    = fmt.Errorf("the server does not offer the post-quantum exchange, which this client requires: %w", errors.ErrUnsupported)
	errNeedsPostQuantum = fmt.Errorf("the server requires the post-quantum exchange, which the config leaves off: %w", errors.ErrUnsupported)
	errNoAES            = fmt.Errorf("the server does not offer AES-256-GCM, the only cipher that this client takes: %w", errors.ErrUnsupported)
	errNeedsAES         = fmt.Errorf("the server takes only AES-256-GCM, which this client does not offer: %w", errors.ErrUnsupported)
	errUnknownRefusal   = errors.New("the server refused the handshake, for a cause that this release does not know")
)

// A sighting is what a dial has seen of a server. A higher one tells more.
type sighting uint8

const (
	sawNothing sighting = iota
	sawCookie
	sawBadResponse
	sawResponse
	sawOverload
)

// refused deals with a response that makes no session.
func (d *dialer) refused(now time.Duration, cl *client, why wire.Refusal, from netip.AddrPort) {
	c := cl.conn
	switch {
	case why == wire.RefusalPostQuantum:
		c.Fail(now, errNeedsPostQuantum)
		return
	case why == wire.RefusalAES:
		c.Fail(now, errNeedsAES)
		return
	case why != wire.RefusalOverloaded:
		c.Fail(now, errUnknownRefusal)
		return
	}
	d.seen = sawOverload
	cl.overloaded = true
	d.full = append(d.full, from)
	d.fullUntil = now + initLife
	switch {
	case c.persistent || c.connected:
		d.interval = min(max(2*d.interval, firstBackoff), lastBackoff)
		if len(cl.addrs) == 1 {
			d.next = now + c.endpoint.jitter(d.interval)
		}
	case len(cl.addrs) == 1:
		c.Fail(now, ErrOverloaded)
	default:
		cl.giveUpAt = min(cl.giveUpAt, now+otherAddressGrace)
	}
}

// withoutFull leaves out the servers that are full, while there are others. An init takes only
// one response, so a refusal that comes first would spoil the answer of another server.
func (d *dialer) withoutFull(now time.Duration, addrs []netip.AddrPort) []netip.AddrPort {
	if len(d.full) == 0 {
		return addrs
	}
	others := slices.DeleteFunc(slices.Clone(addrs), func(a netip.AddrPort) bool { return slices.Contains(d.full, a) })
	if len(others) == 0 || now >= d.fullUntil {
		d.full = nil
		return addrs
	}
	return others
}

// NoAnswer explains a first dial that has waited in vain, by what it has seen.
func (c *Conn) NoAnswer(waited time.Duration) error {
	seen := sawNothing
	if d := c.client.dialer; d != nil {
		seen = d.seen
	}
	switch {
	case c.state == open && c.fetchesHello():
		return c.timeout(fmt.Sprintf("the server answered, but GetHello had not returned after %v", waited))
	case c.state == open:
		return c.timeout(fmt.Sprintf("the server answered, but had not decided on our hello after %v", waited))
	case c.client.overloaded && !c.persistent:
		return ErrOverloaded
	case c.client.overloaded:
		return fmt.Errorf("%w after %v: %w", ErrTimeout, waited, ErrOverloaded)
	case seen == sawResponse:
		return c.timeout(fmt.Sprintf("the server answered, but the post-quantum exchange had not finished after %v", waited))
	case seen == sawBadResponse:
		return c.timeout(fmt.Sprintf("in %v only a response that failed to open; most likely the two ends have different pre-shared keys", waited))
	case seen == sawCookie:
		return c.timeout(fmt.Sprintf("the server is under load and sent only cookies for %v; "+
			"it may also be full, not allow this client's key, or a clock may be more than 180 s off", waited))
	case c.client.unreachable:
		return fmt.Errorf("%w: no answer in %v: %w", ErrTimeout, waited, ErrPortUnreachable)
	default:
		return c.timeout(fmt.Sprintf("no answer in %v; likely causes: wrong address or a firewall, wrong server key, "+
			"this client's key not allowed, a pre-shared key at one end only, or a clock more than 180 s off", waited))
	}
}

// NoteUnreachable says whether the server's host has lately answered that nothing listens on its port.
func (c *Conn) NoteUnreachable(unreachable bool) { c.client.unreachable = unreachable }

// A Drop is a handshake that a server has not answered with a session.
type Drop struct {
	Cause Counter
	Addr  netip.AddrPort
	Err   error // or nil
}

// refuse counts and reports an init that gets no session. If why is not zero and the client
// understands it, the client is told. That takes Diffie-Hellman, so a server under load stays silent.
func (i *Init) refuse(now time.Duration, cause Counter, why wire.Refusal) {
	s := i.server
	s.dropInit(cause, i.Addr(), nil)
	if why == 0 || !offers(i.pending, wire.OfferRefusal) || s.gate.UnderLoad(now) {
		return
	}
	response, _, err := i.pending.Respond(0, (&wire.Extensions{Refusal: why}).Append(nil))
	if err == nil {
		s.driver.Reply(response, i.init.From)
	}
}

func (s *Server) dropInit(cause Counter, from netip.AddrPort, err error) {
	s.endpoint.count(cause)
	s.app.Dropped(Drop{Cause: cause, Addr: from, Err: err})
}
