package channel

import (
	"fmt"
	"math"

	"github.com/wiresocket-go/stack/wire"
)

// frameOverhead is what a v1 frame adds to its events: a channel byte and Seq.
const frameOverhead = 1 + 6

// largeEventOverhead is what an event that fills the largest frame adds to its
// payload: a tag, four bytes of length and a type.
const largeEventOverhead = 1 + 4 + 1

// MaxEventSize returns the largest payload that can be sent.
func (m *Mux) MaxEventSize() int {
	if m.link.Room == 0 {
		return m.limits.MaxEventSize
	}
	size := min(m.limits.MaxEventSize, m.link.Peer.MaxEventSize)
	if !m.link.Extended {
		size = min(m.limits.MaxEventSize, m.maxFragmented())
	}
	return size
}

// maxFragmented returns the largest payload that one frame holds (§9.1).
func (m *Mux) maxFragmented() int {
	return int(min(int64(m.partSize())*wire.MaxFragments-frameOverhead-largeEventOverhead, 1<<31-1))
}

// MaxPacketPayload returns the largest payload that travels in one packet.
func (m *Mux) MaxPacketPayload() int {
	room := m.partSize() - frameOverhead
	return max(0, min(room-(wire.EventSize(room)-room), m.MaxEventSize()))
}

// partSize returns the most bytes of a frame that one v1 packet holds (§9.1).
func (m *Mux) partSize() int { return m.link.Room - wire.FragmentHeaderSize }

// smallestCut is the shortest dst that is worth cutting fragments for.
const smallestCut = 64

// fitTo sets the size of new frames and fragments for a dst of this length.
func (m *Mux) fitTo(dstLen int) {
	m.shortfall = 0
	if !m.link.FullFragments && dstLen >= smallestCut && dstLen < m.link.Room {
		m.shortfall = uint16(min(m.link.Room-dstLen, math.MaxUint16))
	}
}

// cutSize is partSize for the latest dst.
func (m *Mux) cutSize() int { return m.partSize() - int(m.shortfall) }

// canCut reports whether a frame with this many bytes of events takes few enough fragments of cutSize.
func (m *Mux) canCut(size uint64) bool {
	return size+frameOverhead <= uint64(m.cutSize())*wire.MaxFragments
}

func (l *lane) checkSize(size int) error {
	limit := l.mux.MaxEventSize()
	if !l.reliable && l.mux.link.Room > 0 {
		limit = min(limit, l.mux.maxFragmented())
	}
	if size > limit {
		return fmt.Errorf("%w: %d bytes, and the limit is %d", ErrEventTooLarge, size, limit)
	}
	return nil
}
