package core

import (
	"slices"
	"time"

	"github.com/wiresocket-go/stack/protocols/tomtp/codec"
)

// queueID says which of the scheduler's queues holds a stream.
type queueID uint8

const (
	inNoQueue queueID = iota
	inActive
	inBlocked
)

// scheduler chooses the next segment: resends first, and then the streams in turn, as
// far as flow control admits them.
type scheduler struct {
	lost    fifo[segmentRef]
	active  fifo[*Stream] // those with something to send
	blocked []*Stream     // those that flow control held back at their turn, oldest first
	prober  prober

	peerWindow   uint64
	unacked      uint64 // bytes that count against peerWindow
	outstanding  int    // segments that are cut and not acknowledged
	held         int    // bytes of the send buffer in use
	heldOnCredit int    // the part of held that only a stream's credit made room for
	resentLast   bool   // the last segment came from lost

	ackedAt time.Duration // when a segment was last acknowledged
}

// nextLost returns the first segment that waits to be resent, and leaves it queued.
func (s *scheduler) nextLost() *segment {
	for s.lost.len() > 0 {
		if seg := s.lost.first().get(); seg != nil {
			return seg
		}
		s.lost.pop()
	}
	return nil
}

// nextStream returns the stream whose turn it is, or nil if flow control admits none.
// It moves those that are not admitted to the blocked queue, so they delay no other.
func (c *Conn) nextStream() *Stream {
	for len(c.blocked) > 0 {
		s := c.blocked[0]
		if !s.hasData() {
			c.unblock(s)
			continue
		}
		if _, by := c.nextSize(s); by != notAdmitted {
			return s
		}
		break
	}
	for c.active.len() > 0 {
		s := *c.active.first()
		if !s.hasData() {
			s.out.queue = inNoQueue
		} else if _, by := c.nextSize(s); by != notAdmitted {
			return s
		} else {
			s.out.queue = inBlocked
			c.blocked = append(c.blocked, s)
			c.prober.rescan = true
		}
		c.active.pop()
	}
	return nil
}

// unblock moves a blocked stream to the end of the active queue.
func (s *scheduler) unblock(stream *Stream) {
	i := slices.Index(s.blocked, stream)
	s.blocked = slices.Delete(s.blocked, i, i+1)
	stream.out.queue = inActive
	s.active.push(stream)
}

// nextSize returns the size of the stream's next segment, and what admits it.
// A new segment leaves room for the waiting ACKs, so that its packet is exactly full.
func (c *Conn) nextSize(s *Stream) (n int, by admission) {
	limit := codec.Data.MaxPayload() - codec.Overhead(min(c.pending.len(), codec.MaxAcks))
	offset, size := s.out.cut, min(uint64(limit), s.out.written-s.out.cut)
	if s.out.unadmitted > 0 {
		waiting := s.firstUnadmitted().get()
		offset = waiting.offset
		size = uint64(waiting.size)
	}
	room := c.peerWindow - min(c.unacked, c.peerWindow)
	switch {
	case offset+size <= s.out.credit:
		return int(size), byCredit
	case size <= room:
		return int(size), byWindow
	case s.out.unadmitted == 0 && c.unacked == 0 && room > 0: // no ACK is coming to make room for a whole one
		return int(room), byWindow
	default:
		return 0, notAdmitted
	}
}

// takeSegment returns the segment to send, or none. Resends go first. Those of a stream
// that the peer may be refusing alternate with new data, which may free a place for it.
func (c *Conn) takeSegment() segmentRef {
	lost := c.nextLost() != nil
	if !lost || c.resentLast && c.lost.first().stream.maybeRefused() {
		s := c.nextStream()
		if s != nil {
			c.resentLast = false
			return c.admit(s)
		}
	}
	if !lost {
		return segmentRef{}
	}
	c.resentLast = true
	return c.lost.pop()
}

// admit takes the next segment of the stream that nextStream returned, and ends its turn.
func (c *Conn) admit(s *Stream) segmentRef {
	if s.out.queue == inBlocked {
		c.unblock(s)
	} else if c.active.len() > 1 {
		c.active.push(c.active.pop())
	}
	size, by := c.nextSize(s)
	ref := s.nextSegment(size)
	c.charge(ref, by)
	return ref
}

// charge marks a segment as admitted.
func (s *scheduler) charge(ref segmentRef, by admission) {
	seg := ref.get()
	seg.admission = by
	ref.stream.out.unadmitted--
	if by == byWindow {
		s.unacked += uint64(seg.size)
		s.prober.timerAt = never
	}
}

// nextSegment returns the first segment that is not admitted, or cuts one of up to limit bytes.
func (s *Stream) nextSegment(limit int) segmentRef {
	out := &s.out
	if out.unadmitted > 0 {
		return s.firstUnadmitted()
	}
	size := min(uint64(limit), out.written-out.cut)
	out.finCut = out.closed && out.cut+size == out.written
	out.segments.push(segment{offset: out.cut, size: uint16(size), fin: out.finCut})
	out.cut += size
	out.unadmitted++
	s.conn.outstanding++
	return segmentRef{s, out.segments.tail - 1}
}

// firstUnadmitted returns the first segment that is cut and waits for flow control, or none.
func (s *Stream) firstUnadmitted() segmentRef {
	ref := segmentRef{}
	index := s.out.segments.tail
	for left := s.out.unadmitted; left > 0; { // they lie at or near the end
		index--
		if seg := s.out.segments.at(index); !seg.acked && seg.admission == notAdmitted {
			ref = segmentRef{s, index}
			left--
		}
	}
	return ref
}

// maybeRefused reports whether the peer may be refusing the stream as one too many.
func (s *Stream) maybeRefused() bool { return s.out.everLost && !s.out.everAcked }

// hasData reports whether the stream has something to send, other than resends.
func (s *Stream) hasData() bool {
	switch out := &s.out; {
	case out.unadmitted > 0:
		return true
	case s.maybeRefused() && out.cut >= sendReserve: // more could take up the whole window
		return false
	default:
		return out.cut < out.written || out.closed && !out.finCut
	}
}

// activate queues the stream if it has something to send.
func (s *Stream) activate() {
	if s.out.queue == inNoQueue && s.hasData() {
		s.out.queue = inActive
		s.conn.active.push(s)
	}
}
