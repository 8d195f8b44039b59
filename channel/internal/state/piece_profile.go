package state

import (
	"slices"
	"time"

	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// pieceProfile is the extended profile, which cuts each stream anywhere, into pieces with offsets.
type pieceProfile struct{ Undecided }

// StartPieces begins on a link in the extended profile.
func (s *Set) StartPieces(room int, peer Limits) {
	s.Start(Link{Profile: pieceProfile{}, Room: room, Peer: peer.WithDefaults(), Reopens: true})
}

func (s *Set) sendsPieces() bool {
	_, ok := s.Profile.(pieceProfile)
	return ok && s.Started
}

// NextItem is the Next of a source in the extended profile.
func (s *Set) NextItem(now time.Duration) (class reliability.Class, wake time.Duration) {
	s.Advance(now)
	s.HasWork = false
	class = reliability.ClassNone
	if s.sendsPieces() {
		class = s.Class(reliability.ClassWindowed)
	}
	if s.madeRealTime() != nil {
		s.Account() // events may have expired or been given up
	}
	return class, s.Deadline()
}

// Drain lets only the events that have credit go out, and all up to the last close.
// It reports whether the peer has acknowledged those.
func (s *Set) Drain() bool {
	s.Paused = true
	return !slices.ContainsFunc(s.Channels.items, func(c *Channel) bool {
		return c.Out.Seq.Pending() > 0 || c.Out.Fragments != nil || c.numberedOut().size() > 0 ||
			s.sendsPieces() && (c.Out.Next < c.Out.admitted || c.CloseQueued())
	})
}

func (pieceProfile) Class(c *Channel) reliability.Class {
	if c.Out.Next < c.Out.admitted || c.HasUnreliable() || c.hasNumbered() {
		return reliability.ClassWindowed
	}
	if _, lost := c.Out.Seq.NextLost(); lost || c.admit() {
		return reliability.ClassWindowed
	}
	return reliability.ClassNone
}

func (pieceProfile) NextFrame(c *Channel) (size uint64, fragmented bool) {
	if !c.HasUnreliable() {
		return 0, false
	}
	size = c.NextUnreliableSize()
	return size, size >= uint64(c.set.CutSize()+wire.FragmentHeaderSize)
}

func (pieceProfile) FlowBlocked(c *Channel) bool { return c.Out.admitted == c.Out.Stream.Head }

func (pieceProfile) NeedsUpdate(*Channel) bool { return true }

func (pieceProfile) UnreliableRate(path reliability.Conditions) int64 { return path.Rate }

func (pieceProfile) Close(c *Channel) (end uint64) {
	c.In.Skipping++
	return c.pushClose(nil)
}

func (pieceProfile) CarryOver(c *Channel) {
	c.Retired = nil
	if out := &c.Out; out.Unreliable.Head < out.EvictEnd { // the new peer need never hear of that opening
		c.set.Stats.EventsDropped += out.Unreliable.drop(out.EvictEnd) - 1
	}
}
