package state

import (
	"time"

	"github.com/wiresocket-go/stack/wire/reassembly"
)

// ShareWith implements the method of channel.Memory.
func (s *Set) ShareWith(now time.Duration, r *reassembly.Reassembler, fragment []byte) {
	// The extended profile fragments only unreliable events. Nothing completes a stale
	// frame then, so unread events must not give way to it.
	onlyUnreliable := s.sendsPieces()
	if onlyUnreliable && s.Spare() < r.HeldAfter(fragment) {
		r.DropStale(now)
	}
	s.MakeRoom(r.HeldAfter(fragment))
	share := s.Spare()
	if !onlyUnreliable {
		// A v1 frame may be reliable, so unread channels must not shut it out.
		share = max(share, s.Limits.Buffer/4)
	}
	r.Share(s.Limits.Buffer - share)
}
