package state

import (
	"cmp"
	"fmt"
	"slices"
	"sync"
	"unsafe"

	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

const (
	// maxPartials bounds the numbered events of all channels that have arrived in part.
	maxPartials = 4096
	// maxNumberGaps bounds the gaps in the numbers of one channel.
	maxNumberGaps = 4096
)

// numberedIn receives the numbered events of a channel. Whole ones join the other unreliable events.
type numberedIn struct {
	channel  *Channel
	seen     reliability.Receiver // the numbers that have arrived whole, or never may
	partials []*partial           // by ascending number
	reports  reports
	counted  int // the bytes that all this adds to Set.HeldIn, beside the data
}

// A partial is an event that has arrived in part.
type partial struct {
	number, size uint64
	bytes        Bytes
	seq          reliability.Receiver
}

func (c *Channel) numberedIn() *numberedIn {
	t := c.tuning()
	if t.in == nil {
		t.in = &numberedIn{channel: c}
	}
	return t.in
}

func (c *Channel) receiveNumbered(data []byte) error {
	piece, err := wire.ParseNumberedPiece(data)
	if err != nil {
		return err
	}
	if piece.Size-1 > uint64(c.set.Limits.MaxEventSize) {
		return c.TooLarge(int(min(piece.Size-1, 1<<31-1)))
	}
	in := c.numberedIn()
	if piece.Flags&wire.NumberedReceipt != 0 {
		in.reports.wantedBelow = max(in.reports.wantedBelow, piece.Number+1)
	}
	err = in.receive(&piece)
	in.update()
	return err
}

func (in *numberedIn) receive(piece *wire.NumberedPiece) error {
	c := in.channel
	if in.seen.Has(piece.Number) {
		return nil
	}
	if len(in.seen.Held()) >= maxNumberGaps && piece.Number > in.seen.End() && piece.Flags&wire.NumberedOrdered == 0 {
		return c.turnAway(piece)
	}
	if uint64(len(piece.Data)) < piece.Size {
		return in.receivePart(piece)
	}
	if piece.Flags&wire.NumberedResend != 0 && !c.hasRoomForUnreliable(len(piece.Data)) {
		return c.turnAway(piece)
	}
	if in.admit(piece, len(piece.Data)) {
		c.In.Unreliable.Push(wire.Event{Type: piece.Data[0], Payload: piece.Data[1:]})
		c.Announce()
	}
	return nil
}

// turnAway deals with a piece that has no room. One that its sender would send again is left to that.
func (c *Channel) turnAway(piece *wire.NumberedPiece) error {
	if piece.Flags&wire.NumberedResend != 0 {
		c.set.Stats.FramesRefused++
		return ErrRefused
	}
	if piece.Offset == 0 {
		c.set.Stats.EventsDropped++
	}
	return nil
}

// admit notes that an event has arrived whole, and makes room bytes free for it at the tail of
// the queue. It reports false if the event is dropped.
func (in *numberedIn) admit(piece *wire.NumberedPiece, room int) bool {
	c := in.channel
	arrived := reliability.Range{Start: piece.Number, End: piece.Number + 1}
	if piece.Flags&(wire.NumberedOrdered|wire.NumberedLatest) != 0 {
		arrived.Start = 0
	}
	fresh := in.seen.Add(arrived)
	// Events of an earlier opening are ahead in the queue while a close is unread, and stay.
	if fresh && piece.Flags&wire.NumberedLatest != 0 && c.In.Closes == 0 {
		c.set.busy.realTime.Replaced += c.In.Unreliable.clear()
		c.unreliableDropped()
	}
	if !fresh || !c.KeepsUnreliable(room) {
		c.set.Stats.EventsDropped++
		return false
	}
	if piece.Flags&wire.NumberedReceipt != 0 {
		return in.await(piece.Number)
	}
	return true
}

func (in *numberedIn) receivePart(piece *wire.NumberedPiece) error {
	c, s := in.channel, in.channel.set
	i, found := slices.BinarySearchFunc(in.partials, piece.Number, func(p *partial, n uint64) int { return cmp.Compare(p.number, n) })
	// The oldest event may use more, so that parts of later ones cannot keep it from ending.
	need := len(piece.Data) + 2*pageSize
	if i > 0 {
		need += s.Limits.Buffer / 2
	}
	if !c.hasRoomForUnreliable(need) || !found && s.busy.realTime.partials >= maxPartials {
		return c.turnAway(piece)
	}
	if !found {
		in.partials = slices.Insert(in.partials, i, newPartial(s, piece))
	}
	p := in.partials[i]
	if p.size != piece.Size {
		return fmt.Errorf("%w: event %d of channel %d has two sizes", ErrViolation, p.number, c.ID)
	}
	gaps := len(p.seq.Held())
	if gaps >= maxNumberGaps && piece.Offset > p.seq.End() || !p.seq.Add(reliability.Range{Start: piece.Offset, End: piece.Offset + uint64(len(piece.Data))}) {
		return c.turnAway(piece)
	}
	s.HeldIn.Bytes += (len(p.seq.Held()) - gaps) * rangeSize
	s.MakeRoom(len(piece.Data))
	p.bytes.Write(piece.Offset, piece.Data)
	if p.seq.Next() < p.size {
		return nil
	}
	in.partials = slices.Delete(in.partials, i, i+1)
	if in.admit(piece, 0) {
		p.moveTo(&c.In.Unreliable)
		c.Announce()
	}
	p.free(s)
	return nil
}

const partialSize = int(unsafe.Sizeof(partial{}))

var partialPool = sync.Pool{New: func() any { return new(partial) }}

func newPartial(s *Set, piece *wire.NumberedPiece) *partial {
	p := partialPool.Get().(*partial)
	p.number = piece.Number
	p.size = piece.Size
	p.bytes.Init(&s.HeldIn, 0)
	s.busy.realTime.partials++
	s.HeldIn.Bytes += partialSize
	return p
}

func (p *partial) free(s *Set) {
	s.busy.realTime.partials--
	s.HeldIn.Bytes -= partialSize + len(p.seq.Held())*rangeSize
	p.bytes.Free()
	p.seq.Reset(0)
	partialPool.Put(p)
}

// moveTo pushes the whole event on q, a page at a time, so that it is not held twice.
func (p *partial) moveTo(q *Queue) {
	var typ [1]byte
	var space [wire.MaxEventHeaderSize]byte
	p.bytes.Read(typ[:], 0)
	header := wire.AppendEventHeader(space[:0], typ[0], int(p.size-1))
	q.write(q.Tail, header)
	end := q.Tail + uint64(len(header))
	for off := uint64(1); off < p.size; {
		room := q.room(end)
		room = room[:min(uint64(len(room)), p.size-off)]
		p.bytes.Read(room, off)
		off += uint64(len(room))
		end += uint64(len(room))
		p.bytes.Release(off)
	}
	q.extend(end)
}

func (c *Channel) receiveFloor(data []byte) error {
	floor, err := wire.ParseFloor(data)
	if err != nil {
		return err
	}
	in := c.numberedIn()
	in.seen.Add(reliability.Range{End: floor.Number})
	if floor.Flags&wire.NumberedReceipt != 0 {
		in.reports.wantedBelow = max(in.reports.wantedBelow, floor.Number)
	}
	in.update()
	return nil
}

// update follows any change. It drops the parts of events that can no longer be delivered,
// counts the memory, and has receipts sent.
func (in *numberedIn) update() {
	s := in.channel.set
	stale := 0
	for stale < len(in.partials) && in.partials[stale].number < in.seen.Next() {
		in.partials[stale].free(s)
		s.Stats.EventsDropped++
		stale++
	}
	in.partials = slices.Delete(in.partials, 0, stale)
	in.recount()
	in.reportSoon()
}

func (in *numberedIn) recount() {
	size := len(in.seen.Held())*rangeSize + in.reports.size()
	in.channel.set.HeldIn.Bytes += size - in.counted
	in.counted = size
}

func (in *numberedIn) free() {
	s := in.channel.set
	for _, p := range in.partials {
		p.free(s)
	}
	s.HeldIn.Bytes -= in.counted
	s.busy.realTime.reporting.Remove(in.channel.ID)
	s.busy.realTime.reportAt = reliability.Never
}
