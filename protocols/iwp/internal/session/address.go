package session

import (
	"time"

	"github.com/wiresocket-go/stack/batchio"
)

// maxProbes is how many keepalives go to the previous address after a change.
const maxProbes = 5

// previousPath is the address that a session has left. The packet that moved it may
// have been a copy from a third party, with the peer still at this address, so it is
// probed with a k (RFC 9000 section 9.3.3). The l is then the peer's newest packet,
// and moves the session back.
type previousPath struct {
	address Address
	probeAt time.Duration // or never, once the address is forgotten
	probes  int
}

// follow moves to the source of the newest packet. A new port alone is most likely
// a NAT's doing, on the same path (RFC 9000 section 9.4).
func (s *Session) follow(now time.Duration, to Address) {
	old := s.terms.Address
	s.terms.Address = to
	if to.Remote == old.Remote {
		s.addressRepeated = true
		return
	}
	switch probing := s.previous.probeAt != never; {
	case probing && to.Remote == s.previous.address.Remote:
		s.previous.probeAt = never
	case probing && !s.addressRepeated: // one stray address must not push out the peer's
		s.previous = previousPath{address: s.previous.address, probeAt: now}
	default:
		s.previous = previousPath{address: old, probeAt: now}
	}
	s.addressRepeated = false
	s.settle()
	if to.Remote.Addr() == old.Remote.Addr() {
		s.path.Resume(now, &s.out)
	} else {
		s.path.Migrate(now, &s.out)
	}
	s.backedOff = false
}

func (s *Session) pullProbe(now time.Duration, out *batchio.Batch) bool {
	p := &s.previous
	switch {
	case now < p.probeAt:
	case p.probes == maxProbes:
		p.probeAt = never
	case out.Next(maxPacket) == nil:
		return false
	default:
		s.sealTo(now, out, p.address, s.keepaliveMessage(now, p.probes))
		p.probeAt = now + timeouts.Backoff(timeouts.MinRTO, p.probes)
		p.probes++
	}
	return true
}
