package core

import (
	"sort"
	"time"

	"github.com/wiresocket-go/stack/protocols/tomtp/codec"
	"github.com/wiresocket-go/stack/reliability"
)

// maxSegment is the data of a full DATA packet without ACKs.
const maxSegment = 1355

// admission says which part of flow control has let a segment leave.
type admission uint8

const (
	notAdmitted admission = iota // it leaves only as a window probe
	byWindow
	byCredit
)

// segment is a piece of a stream. Its bounds are fixed once it is cut.
type segment struct {
	offset uint64
	// number is that of the last tracked packet that held it, or 0. TomTP's ACKs name
	// segments, and the engine takes packet numbers.
	number    uint64
	size      uint16
	admission admission
	fin       bool
	sent      bool
	acked     bool
}

func (s *segment) end() uint64 { return s.offset + uint64(s.size) }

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

// segmentSource is the [reliability.Source] of stream data. A packet holds one segment.
type segmentSource struct{ *Conn }

func (c segmentSource) Next(now time.Duration) (reliability.Class, time.Duration) {
	if c.state != open {
		return reliability.ClassNone, never
	}
	class := reliability.ClassNone
	if c.nextStream() != nil || c.nextLost() != nil {
		class = reliability.ClassWindowed
	}
	probe, wake := c.nextProbe(now)
	if probe != nil {
		class = reliability.ClassControl
	}
	return class, wake
}

func (c segmentSource) Fill(now time.Duration, b *reliability.Builder) {
	if c.state != open {
		return
	}
	var ref segmentRef
	stream, _ := c.nextProbe(now)
	if stream != nil {
		// A probe is not tracked, because its refusal is no sign of congestion.
		ref = c.takeProbe(now, stream)
	} else if b.Allows(reliability.ClassWindowed) {
		ref = c.takeSegment()
	}
	seg := ref.get()
	if seg == nil {
		return
	}
	if seg.admission != notAdmitted {
		seg.number = b.Number()
		b.Options.Ambiguous = seg.sent
		b.Track(reliability.Ref{ID: uint64(ref.stream.id), Span: reliability.Range{Start: ref.index, End: ref.index + 1}})
	}
	b.Options.Data = true
	b.SetBytes(c.encode(b.Bytes(), &codec.Payload{}, ref))
}

// Acked has nothing to do. An ACK also counts for a probe, and for a copy that the engine
// has forgotten, so takePeerAcks releases the segments itself.
func (segmentSource) Acked(reliability.Ref) {}

func (c segmentSource) Lost(lost reliability.Ref) {
	ref := segmentRef{c.streams[uint32(lost.ID)], lost.Span.Start}
	seg := ref.get()
	if seg == nil {
		return
	}
	out := &ref.stream.out
	out.everLost = true
	if seg.admission == byWindow && c.peerWindow < uint64(seg.size) && seg.end() > max(out.ackedEnd, out.credit) {
		// The peer has no room for it, and resends that it refuses would crowd out the other streams.
		c.unacked -= uint64(seg.size)
		seg.admission = notAdmitted
		out.unadmitted++
		ref.stream.activate()
		return
	}
	c.lost.push(ref)
}

// encode completes p with the segment, if any, and writes it to buf, which has room.
func (c *Conn) encode(buf []byte, p *codec.Payload, ref segmentRef) []byte {
	p.From = c.role
	p.Window = uint64(c.window())
	seg := ref.get()
	if seg == nil {
		return must(p.Append(buf))
	}
	p.Stream = ref.stream.id
	p.Offset = seg.offset
	if seg.fin {
		p.Close = codec.CloseStream
	}
	if seg.sent {
		c.stats.SegmentsResent++
	}
	seg.sent = true
	head := must(p.Append(buf))
	all := head[:len(head)+int(seg.size)]
	ref.stream.out.data.read(seg.offset, all[len(head):])
	return all
}

// takePeerAcks releases the segments that acks name, and gives the engine their packets' numbers.
func (c *Conn) takePeerAcks(now time.Duration, acks []codec.Ack) {
	var space [codec.MaxAcks]reliability.Range
	ranges := space[:0]
	for _, a := range acks {
		s := c.streams[a.Stream]
		if s == nil {
			continue
		}
		if a.Len == creditLen {
			s.takeCredit(a.Offset)
			continue
		}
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
		c.ackedAt = now
		s.acknowledge(seg)
	}
	c.engine.Ack(now, ranges, 0)
}

// find returns the unacknowledged segment that a echoes exactly, or nil.
func (s *Stream) find(a codec.Ack) *segment {
	q := &s.out.segments
	if q.len() == 0 {
		return nil
	}
	index := q.head
	if q.first().offset != a.Offset {
		index += uint64(sort.Search(q.len(), func(i int) bool { return q.at(q.head+uint64(i)).offset >= a.Offset }))
	}
	if seg := (segmentRef{s, index}).get(); seg != nil && seg.offset == a.Offset && seg.size == a.Len {
		return seg
	}
	return nil
}

func (s *Stream) acknowledge(seg *segment) {
	c, out := s.conn, &s.out
	switch seg.admission {
	case byWindow:
		c.unacked -= uint64(seg.size)
	case notAdmitted:
		out.unadmitted--
	case byCredit:
	}
	seg.acked = true
	c.outstanding--
	out.everAcked = true
	out.ackedEnd = max(out.ackedEnd, seg.end())
	if seg.offset > 0 { // the peer takes a first segment even if nobody reads the stream
		out.probes = 0
	}
	if out.queue == inBlocked {
		c.prober.rescan = true
	}
	s.advance()
	s.activate()
}
