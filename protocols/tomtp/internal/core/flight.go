package core

import (
	"sort"
	"time"

	"github.com/wiresocket-go/stack/protocols/tomtp/codec"
	"github.com/wiresocket-go/stack/reliability"
)

// maxSegment is the data of a full DATA packet without ACKs.
const maxSegment = 1355

// segment is a piece of a stream, whose bounds are fixed once it is cut.
type segment struct {
	offset   uint64
	number   uint64 // of its latest copy in the Path, or 0
	size     uint16
	fin      bool
	sent     bool
	admitted bool // within the peer's window; a probe is not
	acked    bool
}

// segmentRef names a segment. The zero value names none.
type segmentRef struct {
	stream *Stream
	index  uint64
}

// get returns nil unless the segment still waits for its ACK.
func (r segmentRef) get() *segment {
	if r.stream == nil || !r.stream.out.segments.has(r.index) {
		return nil
	}
	if seg := r.stream.out.segments.at(r.index); !seg.acked {
		return seg
	}
	return nil
}

// sender translates between TomTP's ACKs, which name segments, and the Path, which
// numbers each copy that is sent.
type sender struct {
	path   reliability.Path
	flight fifo[segmentRef] // by number
	lost   fifo[segmentRef]
	active fifo[*Stream] // those with something new to send, in turn
	ranges [codec.MaxAcks]reliability.Range

	peerWindow uint64
	unacked    uint64 // admitted bytes
	held       int    // bytes of the send buffer in use
	resentLast bool   // the last segment came from lost

	sendAt  time.Duration // when the pacer admits more
	probeAt time.Duration
	ackedAt time.Duration // when a segment was last acknowledged
}

// Acked implements reliability.Observer. takePeerAcks has done the work.
func (*sender) Acked(reliability.Range) {}

// Lost implements reliability.Observer.
func (s *sender) Lost(numbers reliability.Range) {
	for n := max(numbers.Start, s.flight.head); n < min(numbers.End, s.flight.tail); n++ {
		if ref := *s.flight.at(n); ref.get() != nil {
			s.lost.push(ref)
			ref.stream.out.everLost = true
		}
		*s.flight.at(n) = segmentRef{}
	}
	s.pruneFlight()
}

func (s *sender) pruneFlight() {
	for s.flight.len() > 0 && s.flight.first().get() == nil {
		s.flight.pop()
	}
}

func (c *Conn) takePeerAcks(now time.Duration, acks []codec.Ack) {
	ranges := c.ranges[:0]
	for _, a := range acks {
		s := c.streams[a.Stream]
		seg := s.find(a)
		if seg == nil {
			continue
		}
		switch last := len(ranges) - 1; {
		case seg.number == 0:
		case last >= 0 && ranges[last].End == seg.number:
			ranges[last].End++
		default:
			ranges = append(ranges, reliability.Range{Start: seg.number, End: seg.number + 1})
		}
		if seg.admitted {
			c.unacked -= uint64(seg.size)
		}
		seg.acked, s.out.everAcked = true, true
		c.ackedAt = now
		s.advance()
		s.activate()
	}
	c.path.Ack(now, ranges, 0, &c.sender)
	c.pruneFlight()
}

// find returns the unacknowledged segment that a echoes exactly, or nil. So may s be.
func (s *Stream) find(a codec.Ack) *segment {
	if s == nil || s.out.segments.len() == 0 {
		return nil
	}
	q := &s.out.segments
	index := q.head
	if q.first().offset != a.Offset {
		index += uint64(sort.Search(q.len(), func(i int) bool { return q.at(q.head+uint64(i)).offset >= a.Offset }))
	}
	if seg := (segmentRef{s, index}).get(); seg != nil && seg.offset == a.Offset && seg.size == a.Len {
		return seg
	}
	return nil
}

// nextLost returns the first segment that waits to be resent, and leaves it queued.
func (s *sender) nextLost() *segment {
	for ; s.lost.len() > 0; s.lost.pop() {
		if seg := s.lost.first().get(); seg != nil {
			return seg
		}
	}
	return nil
}

// nextStream returns the stream whose turn it is, or nil.
func (s *sender) nextStream() *Stream {
	for ; s.active.len() > 0; s.active.pop() {
		stream := *s.active.first()
		if stream.out.active = stream.hasNews(); stream.out.active {
			return stream
		}
	}
	return nil
}

// nextToProbe passes the turn to a stream that is not backing off, or returns nil.
func (s *sender) nextToProbe(now time.Duration) *Stream {
	for range s.active.len() {
		if stream := s.nextStream(); stream == nil || stream.probe() == nil || now >= stream.out.probeAt {
			return stream
		}
		s.active.push(s.active.pop())
	}
	return nil
}

// cutNext returns the next segment of the stream whose turn it is: its probe, or
// else a new one of up to limit bytes.
func (s *sender) cutNext(limit int) segmentRef {
	stream := s.active.pop()
	s.active.push(stream)
	out := &stream.out
	if stream.probe() == nil {
		size := min(uint64(limit), out.written-out.cut)
		fin := out.closed && out.cut+size == out.written
		out.segments.push(segment{offset: out.cut, size: uint16(size), fin: fin})
		out.cut, out.finCut, out.probes = out.cut+size, fin, 0
	}
	return segmentRef{stream, out.segments.tail - 1}
}

func (s *sender) admit(ref segmentRef) {
	seg := ref.get()
	seg.admitted = true
	s.unacked += uint64(seg.size)
}

// nextSize returns what cutNext should cut, and whether the peer's window admits it.
func (s *sender) nextSize(stream *Stream, limit int) (n int, fits bool) {
	room := s.peerWindow - min(s.unacked, s.peerWindow)
	size := min(uint64(limit), stream.out.written-stream.out.cut)
	if probe := stream.probe(); probe != nil {
		size = uint64(probe.size)
	} else if s.unacked == 0 && room > 0 { // no ACK is coming to make room for a whole one
		size = min(size, room)
	}
	return int(size), size <= room
}
