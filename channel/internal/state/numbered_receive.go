package state

import (
	"cmp"
	"fmt"
	"slices"
	"sort"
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
	promised uint64               // the sum over them
	reports  reports
	counted  int // the bytes that all this adds to Set.HeldIn, beside the data
}

// A partial is an event that has arrived in part.
type partial struct {
	number, size uint64
	promised     uint64 // its size, if its sender repeats it until it is whole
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
	if in.lacksGap(piece.Number) && piece.Flags&wire.NumberedOrdered == 0 {
		return in.turnAway(piece)
	}
	if uint64(len(piece.Data)) < piece.Size {
		return in.receivePart(piece)
	}
	if piece.Flags&wire.NumberedResend != 0 && !c.hasRoomForUnreliable(len(piece.Data)) {
		return in.turnAway(piece)
	}
	if in.admit(piece, len(piece.Data)) {
		c.In.Unreliable.Push(wire.Event{Type: piece.Data[0], Payload: piece.Data[1:]})
		c.Announce()
	}
	return nil
}

// turnAway deals with a piece that has no room. One that its sender would send again is left to that.
// Otherwise its event is dropped, and counts as seen: the sender gets an ACK and so sends no floor,
// and the receipts of later events would wait for ever. If that takes a gap too many, it gets no ACK.
func (in *numberedIn) turnAway(piece *wire.NumberedPiece) error {
	s := in.channel.set
	if piece.Flags&wire.NumberedResend != 0 || in.lacksGap(piece.Number) ||
		!in.seen.Add(reliability.Range{Start: piece.Number, End: piece.Number + 1}) {
		s.Stats.FramesRefused++
		return ErrRefused
	}
	if i, found := in.findPartial(piece.Number); found {
		in.freePartial(in.partials[i])
		in.partials = slices.Delete(in.partials, i, i+1)
	}
	s.Stats.EventsDropped++
	return nil
}

// lacksGap reports whether the number would open a gap that the bound or the buffer has no room for.
func (in *numberedIn) lacksGap(number uint64) bool {
	return opensGap(&in.seen, reliability.Range{Start: number, End: number + 1}) &&
		(len(in.seen.Held()) >= maxNumberGaps || !in.channel.hasRoomForUnreliable(rangeSize))
}

// opensGap reports whether span touches nothing that r has.
func opensGap(r *reliability.Receiver, span reliability.Range) bool {
	if span.Start <= r.Next() {
		return false
	}
	held := r.Held()
	i := sort.Search(len(held), func(i int) bool { return held[i].End >= span.Start })
	return i == len(held) || held[i].Start > span.End
}

func (in *numberedIn) findPartial(number uint64) (i int, found bool) {
	return slices.BinarySearchFunc(in.partials, number, func(p *partial, n uint64) int { return cmp.Compare(p.number, n) })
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
	i, found := in.findPartial(piece.Number)
	// The oldest event may use more, so that parts of later ones cannot keep it from ending.
	need := len(piece.Data) + 2*pageSize
	if i > 0 {
		need += s.Limits.Buffer / 2
	}
	if !c.hasRoomForUnreliable(need) || !found && !in.mayBegin(piece, i) {
		return in.turnAway(piece)
	}
	if !found {
		in.partials = slices.Insert(in.partials, i, in.newPartial(piece))
	}
	p := in.partials[i]
	if p.size != piece.Size {
		return fmt.Errorf("%w: event %d of channel %d has two sizes", ErrViolation, p.number, c.ID)
	}
	gaps := len(p.seq.Held())
	span := reliability.Range{Start: piece.Offset, End: piece.Offset + uint64(len(piece.Data))}
	if gaps >= maxNumberGaps && opensGap(&p.seq, span) || !p.seq.Add(span) {
		return in.turnAway(piece)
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
	in.freePartial(p)
	return nil
}

// mayBegin reports whether an event may become partial i of its channel. Those that are sent until
// they are whole must fit the buffer together, or each could wait for ever for the others' room.
// The oldest of a channel does not wait for its later ones, which are sent again only after it.
func (in *numberedIn) mayBegin(piece *wire.NumberedPiece, i int) bool {
	s := in.channel.set
	rt := s.busy.realTime
	if rt.partials >= maxPartials {
		return false
	}
	others := rt.promised
	if i == 0 {
		others -= in.promised
	}
	return piece.Flags&wire.NumberedResend == 0 || others == 0 || others+piece.Size <= uint64(s.Limits.Buffer/2)
}

const partialSize = int(unsafe.Sizeof(partial{}))

var partialPool = sync.Pool{New: func() any { return new(partial) }}

func (in *numberedIn) newPartial(piece *wire.NumberedPiece) *partial {
	s := in.channel.set
	p := partialPool.Get().(*partial)
	p.number = piece.Number
	p.size = piece.Size
	p.promised = 0
	if piece.Flags&wire.NumberedResend != 0 {
		p.promised = p.size
	}
	in.promised += p.promised
	s.busy.realTime.promised += p.promised
	p.bytes.Init(&s.HeldIn, 0)
	s.busy.realTime.partials++
	s.HeldIn.Bytes += partialSize
	return p
}

func (in *numberedIn) freePartial(p *partial) {
	s := in.channel.set
	in.promised -= p.promised
	s.busy.realTime.promised -= p.promised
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
		in.freePartial(in.partials[stale])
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
		in.freePartial(p)
	}
	s.HeldIn.Bytes -= in.counted
	s.busy.realTime.reporting.Remove(in.channel.ID)
	s.busy.realTime.reportAt = reliability.Never
}
