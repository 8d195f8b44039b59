package state

import (
	"math/bits"
	"slices"
)

// A peer holds 64 partial frames (§9.2) and drops the fragments of any more, so only
// some channels at a time send a frame in fragments. The bounds leave it slots for
// frames that have lost a fragment.
const (
	// maxAlike bounds the frames of one priority and one size class. So a frame
	// waits neither for a less urgent one, nor for one that is far longer.
	maxAlike = 4
	// maxInterleaved bounds all frames. One that is more urgent than all
	// the others may begin up to maxInterleavedUrgent.
	maxInterleaved       = 32
	maxInterleavedUrgent = 48
)

// sizeClass returns the same number for frames within a factor of about 8 in length.
func (s *Set) sizeClass(size uint64) int { return bits.Len64(size/uint64(s.FragmentSize())|1) / 3 }

// interleave notes that c has begun a frame in fragments.
func (s *Set) interleave(c *Channel) {
	b := s.contention()
	s.pruneInterleaved()
	if !slices.Contains(b.interleaved, c) {
		b.interleaved = append(b.interleaved, c)
	}
}

func (s *Set) pruneInterleaved() {
	s.busy.interleaved = slices.DeleteFunc(s.busy.interleaved, func(c *Channel) bool { return c.Out.Fragments == nil })
}

// waitsForSlot reports whether the channel's next packet would begin one fragmented frame too many.
// The channel must have data to send.
func (c *Channel) waitsForSlot() bool {
	s := c.set
	if s.busy == nil || len(s.busy.interleaved) < maxAlike || c.Out.Fragments != nil {
		return false
	}
	size, fragmented := s.Profile.NextFrame(c)
	if !fragmented {
		return false
	}
	class, limit := s.sizeClass(size), maxInterleavedUrgent
	all, alike := 0, 0
	for _, other := range s.busy.interleaved {
		if other.Out.Fragments == nil {
			continue
		}
		all++
		if other.priority >= c.priority {
			limit = maxInterleaved
		}
		if other.priority == c.priority && other.Out.Fragments.class == class {
			alike++
		}
	}
	return alike >= maxAlike || all >= limit
}

// NextUnreliableSize returns the size of the first unreliable event, which must exist.
func (c *Channel) NextUnreliableSize() uint64 {
	q := &c.Out.Unreliable
	_, end := q.Skip(q.Head, q.Tail)
	return end - q.Head
}
