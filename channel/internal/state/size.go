package state

import (
	"fmt"
	"math"

	"github.com/wiresocket-go/stack/wire"
)

// FrameOverhead is what a v1 frame adds to its events: a channel byte and Seq.
const FrameOverhead = 1 + 6

// largeEventOverhead is what an event that fills the largest frame adds to its
// payload: a tag, four bytes of length and a type.
const largeEventOverhead = 1 + 4 + 1

// MaxEventSize returns the largest payload that can be sent.
func (s *Set) MaxEventSize() int {
	if s.room == 0 {
		return s.Limits.MaxEventSize
	}
	return min(s.Limits.MaxEventSize, s.peer.MaxEventSize)
}

// SetRoom changes the room of the present link.
func (s *Set) SetRoom(room int) error {
	if room < SmallestCut {
		return fmt.Errorf("channel: the room is %d bytes, and must be at least %d", room, SmallestCut)
	}
	if !s.Started {
		return nil // the next link brings its own
	}
	s.room = room
	s.Shortfall = 0
	wholeEvents := !s.sendsPieces()
	if wholeEvents {
		s.peer.MaxEventSize = MaxFragmented(room)
	}
	for _, c := range s.Channels.All() {
		out := &c.Out
		if out.Fragments != nil {
			out.Fragments.refused = true // no longer packet is going to come
		}
		if wholeEvents && int(out.largest) > s.peer.MaxEventSize && !s.canCut(out.Stream.Size()) {
			return ErrEventTooLarge
		}
	}
	return nil
}

// MaxFragmented returns the largest payload that one frame holds, in packets with this room (§9.1).
func MaxFragmented(room int) int {
	return int(min(int64(room-wire.FragmentHeaderSize)*wire.MaxFragments-FrameOverhead-largeEventOverhead, 1<<31-1))
}

// MaxPacketPayload returns the largest payload that travels in one packet.
func (s *Set) MaxPacketPayload() int {
	room := s.FragmentSize() - FrameOverhead
	return max(0, min(room-(wire.EventSize(room)-room), s.MaxEventSize()))
}

// FragmentSize returns the most bytes of a frame that one v1 packet holds (§9.1).
func (s *Set) FragmentSize() int { return s.room - wire.FragmentHeaderSize }

// SmallestCut is the shortest dst that is worth cutting fragments for.
const SmallestCut = 64

// FitTo sets the size of new frames and fragments for a dst of this length.
func (s *Set) FitTo(dstLen int) {
	s.Shortfall = 0
	if dstLen >= SmallestCut && dstLen < s.room {
		s.Shortfall = uint16(min(s.room-dstLen, math.MaxUint16))
	}
}

// CutSize is partSize for the latest dst.
func (s *Set) CutSize() int { return s.FragmentSize() - int(s.Shortfall) }

// canCut reports whether a frame with this many bytes of events takes few enough fragments of cutSize.
func (s *Set) canCut(size uint64) bool {
	return size+FrameOverhead <= uint64(s.CutSize())*wire.MaxFragments
}

func (c *Channel) checkSize(size int) error {
	limit := c.set.MaxEventSize()
	if !c.reliable && c.set.room > 0 {
		limit = min(limit, MaxFragmented(c.set.room))
	}
	if size > limit {
		return fmt.Errorf("%w: %d bytes, and the limit is %d", ErrEventTooLarge, size, limit)
	}
	return nil
}
