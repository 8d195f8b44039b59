package channel

import (
	"math/bits"
	"slices"

	"github.com/wiresocket-go/stack/wire"
)

// A peer holds 64 partial frames (§9.2) and drops the fragments of any more, so only
// some lanes at a time send a frame in fragments. The bounds leave it slots for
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
func (m *Mux) sizeClass(size uint64) int { return bits.Len64(size/uint64(m.partSize())|1) / 3 }

// interleave notes that l has begun a frame in fragments.
func (m *Mux) interleave(l *lane) {
	c := m.contention()
	m.pruneInterleaved()
	if !slices.Contains(c.interleaved, l) {
		c.interleaved = append(c.interleaved, l)
	}
}

func (m *Mux) pruneInterleaved() {
	m.busy.interleaved = slices.DeleteFunc(m.busy.interleaved, func(l *lane) bool { return l.out.parts == nil })
}

// waitsForSlot reports whether the lane's next packet would begin one fragmented frame too many.
// The lane must have data to send.
func (l *lane) waitsForSlot() bool {
	m := l.mux
	if m.busy == nil || len(m.busy.interleaved) < maxAlike || l.out.parts != nil {
		return false
	}
	size, fragmented := l.nextFrame()
	if !fragmented {
		return false
	}
	class, limit := m.sizeClass(size), maxInterleavedUrgent
	all, alike := 0, 0
	for _, other := range m.busy.interleaved {
		if other.out.parts == nil {
			continue
		}
		all++
		if other.priority >= l.priority {
			limit = maxInterleaved
		}
		if other.priority == l.priority && other.out.parts.class == class {
			alike++
		}
	}
	return alike >= maxAlike || all >= limit
}

// nextFrame returns about how many bytes of events the lane's next frame has, and
// whether it may need fragments.
func (l *lane) nextFrame() (size uint64, fragmented bool) {
	m, out := l.mux, &l.out
	if l.hasLoose() {
		_, end := out.loose.skip(out.loose.head, out.loose.tail)
		size = end - out.loose.head
		if m.link.Extended {
			return size, size >= uint64(m.cutSize()+wire.FragmentHeaderSize)
		}
		return size, size >= uint64(m.cutSize())
	}
	if m.link.Extended {
		return 0, false
	}
	if lost, ok := out.seq.NextLost(); ok {
		f := l.frame(lost.Start)
		return f.end - f.start, f.id != 0 || m.shortfall > 0 && f.end-f.start+frameOverhead > uint64(m.cutSize())
	}
	_, end := out.stream.skip(out.next, out.stream.tail)
	size = max(end-out.next, min(l.frameSize(), out.stream.tail-out.next))
	return size, size+frameOverhead > uint64(m.cutSize())
}
