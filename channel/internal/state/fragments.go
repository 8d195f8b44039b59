package state

import (
	"time"

	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// Fragments is a frame on its way out in fragments (§9). They are cut from the
// channel's queue one at a time, so that a huge frame is paced and others pass it.
type Fragments struct {
	Start, End uint64 // its events, in the stream or, if number is 0, in Unreliable
	Number     uint64 // its sequence number
	Seq        uint32 // the wire form of that
	ID         uint32
	Size       int  // of each fragment's data but the last
	refused    bool // the latest dst was too short for that
	First      int  // the offset of the fragment to begin with
	offset     int  // and of the next
	class      int  // see Set.sizeClass
	Began      time.Duration
}

func (s *Set) nextFrameID() uint32 {
	s.FrameID = max(s.FrameID+1, 1) // 0 marks a frame that is not fragmented
	return s.FrameID
}

// BeginFragments begins to send a frame in fragments.
func (c *Channel) BeginFragments(frame Fragments) {
	out := &c.Out
	if out.spareFragments == nil {
		out.spareFragments = new(Fragments)
	}
	frame.Began = c.set.Now
	frame.offset = frame.First
	frame.class = c.set.sizeClass(frame.End - frame.Start)
	out.Fragments = out.spareFragments
	*out.Fragments = frame
	c.set.interleave(c)
}

// Cut returns the id and the fragment size for a frame with this many bytes of events. Each
// cut takes a new id, since fragments of another size do not add up with those that the peer has.
func (s *Set) Cut(events uint64) (id uint32, size int) {
	if !s.canCut(events) {
		return s.nextFrameID(), s.FragmentSize()
	}
	return s.nextFrameID(), s.CutSize()
}

// Length returns the size of the frame.
func (f *Fragments) Length() int {
	return 1 + int(f.End-f.Start) + (&wire.Frame{Seq: f.Seq}).TrailerSize()
}

// Count returns how many fragments the frame has.
func (f *Fragments) Count() int { return (f.Length()-1)/f.Size + 1 }

// fitsIn reports whether the next fragment fits in room bytes.
func (f *Fragments) fitsIn(room int) bool {
	return wire.FragmentHeaderSize+min(f.Size, f.Length()-f.offset) <= room
}

// NeedsRecut reports whether the frame that is going out must begin again, in fragments that
// fit this room. One short packet is not worth that, so it waits for the second in a row.
// It drops an unreliable event that would take too many fragments.
func (c *Channel) NeedsRecut(room int) bool {
	s, f := c.set, c.Out.Fragments
	switch {
	case f.fitsIn(room):
	case !f.refused || s.CutSize() >= f.Size:
		f.refused = true
	case s.canCut(f.End - f.Start):
		return true
	case f.Number == 0 && s.CutSize() >= s.FragmentSize()/2: // a packet that is far too short only makes it wait
		c.Out.Fragments = nil
		s.Stats.EventsDropped += c.Out.Unreliable.drop(f.End)
	}
	return false
}

// WriteUnreliableFragment writes the next fragment of the first unreliable event into an
// empty packet, if it fits.
func (c *Channel) WriteUnreliableFragment(b *reliability.Builder) {
	if c.Out.Fragments == nil {
		c.beginUnreliable()
	}
	if c.Out.Fragments != nil && c.NeedsRecut(b.Room()) {
		c.Out.Fragments = nil
		c.beginUnreliable()
	}
	if c.Out.Fragments != nil {
		c.WriteFragment(b)
	}
}

// LatestFrame describes the frame of the fragment that has just been written. Its length is
// as if its fragments were full.
func (s *Set) LatestFrame() (length int, began time.Duration) {
	f := s.busy.latest
	return f.Length() + (f.Count()-1)*(s.FragmentSize()-f.Size), f.Began
}

// beginUnreliable begins to send the first unreliable event as a frame of its own. It drops
// an event that takes too many fragments since the room has shrunk.
func (c *Channel) beginUnreliable() {
	q := &c.Out.Unreliable
	_, end := q.Skip(q.Head, q.Tail)
	if end-q.Head+1 > uint64(c.set.FragmentSize())*wire.MaxFragments {
		c.set.Stats.EventsDropped += q.drop(end)
		return
	}
	id, size := c.set.Cut(end - q.Head)
	c.BeginFragments(Fragments{Start: q.Head, End: end, ID: id, Size: size})
}

// WriteFragment writes the next fragment into an empty packet, if it fits, and reports whether
// that was the last. The frame has no ACK fields, because a resend must have the same bytes
// for the peer to keep the fragments it holds.
func (c *Channel) WriteFragment(b *reliability.Builder) (last bool) {
	f, from := c.Out.Fragments, &c.Out.Stream
	if !f.fitsIn(b.Room()) {
		return false
	}
	f.refused = false
	var space [FrameOverhead]byte
	trailer := space[:0]
	if f.Number == 0 {
		from = &c.Out.Unreliable
	} else {
		trailer = (&wire.Frame{Seq: f.Seq}).AppendTrailer(trailer)
	}
	events := int(f.End - f.Start)
	total := 1 + events + len(trailer)
	lo, hi := f.offset, min(f.offset+f.Size, total)

	packet := b.Bytes()[:wire.FragmentHeaderSize]
	wire.FragmentHeader{FrameID: f.ID, Index: uint16(lo / f.Size), Count: uint16(f.Count())}.Put(packet)
	if lo == 0 {
		packet = append(packet, c.ID)
	}
	within := func(at int) uint64 { return f.Start + uint64(min(max(at-1, 0), events)) }
	packet = from.AppendTo(packet, within(lo), within(hi))
	b.SetBytes(append(packet, trailer[max(lo-1-events, 0):max(hi-1-events, 0)]...))
	b.Options.Type = uint8(wire.TypeFragment)
	b.Options.Data = true
	b.Limit(len(b.Bytes())) // nothing may follow, and a later source may still want to track the packet
	c.set.contention().latest = f

	f.offset = hi % total
	if f.offset != f.First {
		return false
	}
	c.Out.Fragments = nil
	if f.Number == 0 {
		from.Advance(f.End)
	}
	return true
}
