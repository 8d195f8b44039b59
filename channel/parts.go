package channel

import (
	"time"

	"github.com/wiresocket-go/stack/wire"
)

// parts is a frame on its way out in fragments (§9). They are cut from the
// lane's queue one at a time, so that a huge frame is paced and others pass it.
type parts struct {
	start, end uint64 // its events, in the stream or, if number is 0, in loose
	number     uint64 // its sequence number
	id         uint32
	size       int  // of each fragment's data but the last
	refused    bool // the latest dst was too short for that
	first      int  // the offset of the fragment to begin with
	offset     int  // and of the next
	class      int  // see Mux.sizeClass
	began      time.Duration
}

func (m *Mux) nextFrameID() uint32 {
	m.frameID = max(m.frameID+1, 1) // 0 marks a frame that is not fragmented
	return m.frameID
}

// beginParts reuses one value for each frame, as a bulk sender begins thousands a second.
func (l *lane) beginParts(p parts) {
	v := l.framing()
	v.parts = p
	v.parts.began, v.parts.offset = l.mux.now, p.first
	v.parts.class = l.mux.sizeClass(p.end - p.start)
	l.out.parts = &v.parts
	l.mux.interleave(l)
}

// cut makes f a fragmented frame. Fragments of another size do not add up with
// those that the peer has, so it takes a new id.
func (m *Mux) cut(f *frame) {
	f.id, f.partSize = m.nextFrameID(), m.cutSize()
	if !m.canCut(f.end - f.start) {
		f.partSize = m.partSize()
	}
}

// beginCopy begins to send the fragmented frame with this sequence number.
func (l *lane) beginCopy(seq uint64) {
	f := l.frame(seq)
	l.beginParts(parts{start: f.start, end: f.end, number: seq, id: f.id, size: f.partSize, first: f.firstPart()})
	f.copies++
}

// recut begins the frame that is going out again, in fragments that fit the latest
// dst. A single short dst is not worth that, so it waits for the second in a row.
func (l *lane) recut() {
	m, p := l.mux, l.out.parts
	switch {
	case !p.refused || m.cutSize() >= p.size:
		p.refused = true
	case !m.canCut(p.end - p.start):
		// A reliable frame can only wait. So does any, for a dst that is far too short.
		if p.number == 0 && m.cutSize() >= m.partSize()/2 {
			l.out.parts = nil
			m.stats.EventsDropped += l.out.loose.drop(p.end)
		}
	case p.number == 0:
		l.beginLoose()
	default:
		m.cut(l.frame(p.number))
		l.beginCopy(p.number)
	}
}

// firstPart returns where a copy of f begins. A queue that overflows drops the same
// places of every burst, so each resend begins elsewhere, by the golden ratio.
func (f *frame) firstPart() int {
	const golden = 0x9e3779b9
	turn := uint64(f.copies * golden)
	return int((f.end-f.start)/uint64(f.partSize)*turn>>32) * f.partSize
}

// beginLoose begins to send the first unreliable event as a frame of its own.
func (l *lane) beginLoose() {
	q := &l.out.loose
	_, end := q.skip(q.head, q.tail)
	f := frame{start: q.head, end: end}
	l.mux.cut(&f)
	l.beginParts(parts{start: f.start, end: f.end, id: f.id, size: f.partSize})
}

// pullPart writes the next fragment. The frame has no ACK fields, because a
// resend must have the same bytes for the peer to keep the fragments it holds.
func (l *lane) pullPart(dst []byte) (p Packet, last bool) {
	f, from := l.out.parts, &l.out.stream
	var space [frameOverhead]byte
	trailer := space[:0]
	if f.number == 0 {
		from = &l.out.loose
	} else {
		trailer = (&wire.Frame{Seq: wrap(f.number)}).AppendTrailer(trailer)
	}
	events := int(f.end - f.start)
	total := 1 + events + len(trailer)
	lo, hi := f.offset, min(f.offset+f.size, total)
	if wire.FragmentHeaderSize+hi-lo > len(dst) {
		id := f.id
		l.recut()
		if l.out.parts != nil && l.out.parts.id != id {
			return l.pullPart(dst)
		}
		return Packet{}, false
	}
	f.refused = false

	b := dst[:wire.FragmentHeaderSize]
	if lo == 0 {
		b = append(b, l.id)
	}
	within := func(at int) uint64 { return f.start + uint64(min(max(at-1, 0), events)) }
	b = from.appendTo(b, within(lo), within(hi))
	b = append(b, trailer[max(lo-1-events, 0):max(hi-1-events, 0)]...)

	short := l.mux.partSize() - f.size // what each fragment lacks of a full one
	p = Packet{Len: len(b), Data: true, FrameID: f.id, Began: f.began}
	p.FrameLen, p.Offset = total+(total-1)/f.size*short, lo+lo/f.size*short
	if f.offset = hi % total; f.offset != f.first {
		return p, false
	}
	if l.out.parts = nil; f.number == 0 {
		from.advance(f.end)
	}
	return p, true
}
