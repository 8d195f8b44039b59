package session

import (
	"time"

	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/transport"
)

// maxProbes is how many keepalives go to the previous address after a change.
const maxProbes = 5

// previousPath times the probes of the address that a session has left. The packet that moved it may
// have been a copy from a third party, with the peer still at this address, so it is
// probed with a k (RFC 9000 section 9.3.3). The l is then the peer's newest packet,
// and moves the session back.
type previousPath struct {
	probeAt time.Duration // or never, once the address is forgotten
	probes  int
}

// follow moves to the source of the newest packet. IWP cannot validate an address, so the
// route's send budget and deadline do not apply.
func (s *Session) follow(now time.Duration, to Address) {
	if transport.Address(to) == s.route.Address() {
		s.addressRepeated = true
		return
	}
	old := s.Remote()
	previous, _ := s.route.Previous()
	// An address counts as the peer's once it has sent twice. One stray packet therefore
	// cannot displace the previous address.
	if s.addressRepeated && to.Remote != old && to.Remote != previous.Remote {
		s.route.MarkValidated()
	}
	moved := s.route.Received(now, transport.Address(to), 0, true, 0)
	s.addressRepeated = !moved
	if !moved {
		return
	}
	s.previous = previousPath{probeAt: now}
	if s.route.Validated() { // the peer is back at the previous address
		s.previous.probeAt = never
	}
	s.reportAcks()
	if to.Remote.Addr() == old.Addr() { // a NAT's new port, on the same path (RFC 9000 section 9.4)
		s.engine.PathChanged(now, reliability.PathOutage)
	} else {
		s.engine.PathChanged(now, reliability.PathMigrated)
	}
	s.backedOff = false
}

// expirePrevious forgets the previous address once its last probe has gone unanswered.
func (s *Session) expirePrevious(now time.Duration) {
	if now >= s.previous.probeAt && s.previous.probes == maxProbes {
		s.previous.probeAt = never
		s.route.MarkValidated()
	}
}
