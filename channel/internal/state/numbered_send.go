package state

import (
	"sort"
	"time"
	"unsafe"

	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// floorDelay is the longest that a floor which only frees the peer's memory waits for a piece to ride with.
const floorDelay = time.Second

// numberedOut sends the numbered events of a channel. Their bytes lie end to end in one queue,
// so that they are acknowledged and lost by offset, as a stream's are. Bytes that are given up
// count as acknowledged.
type numberedOut struct {
	queue  Queue
	seq    reliability.Sender
	events deque[numberedEvent] // from the first that is not settled
	next   uint64               // the number of the next event

	replacedBelow uint64 // events below this number are not sent again
	floorNeeded   uint64 // one past the last event that the peer may lack
	floorTold     uint64
	floorAt       time.Duration // when a floor stops waiting for a piece, or zero

	// A close waits for the events before it that may be sent again or want a receipt.
	awaitedBelow uint64 // one past the last such event
	closeBelow   uint64 // awaitedBelow, when the close was queued
	closeAt      uint64 // its offset in the channel's stream

	// The events of the next opening wait until that close is acknowledged.
	reopenedAt   uint64 // in the queue: where they begin
	closeEnd     uint64 // in the channel's stream
	replacedFrom uint64 // the number of the first; they replace no earlier event

	settledBelow uint64 // one past the last event that has left the queue at its head
}

// maxNumbered bounds the events in that queue, whose records may outweigh their bytes.
const maxNumbered = 1 << 16

type numberedEvent struct {
	number     uint64
	start, end uint64 // in the queue
	expires    time.Duration
	flags      wire.NumberedFlags
}

// numberedOut returns that half of the channel, or nil.
func (c *Channel) numberedOut() *numberedOut {
	if c.tuned == nil {
		return nil
	}
	return c.tuned.out
}

func (c *Channel) needNumberedOut() *numberedOut {
	t := c.tuned
	if t.out == nil {
		t.out = new(numberedOut)
		t.out.queue.held = &c.set.HeldOut
		t.out.closeEnd = c.Out.closeEnd
	}
	return t.out
}

// crowded reports whether the queue has no place for another event. o may be nil.
func (o *numberedOut) crowded() bool { return o != nil && o.events.len() >= maxNumbered }

// unsent returns the bytes that wait for their first sending. o may be nil.
func (o *numberedOut) unsent() uint64 {
	if o == nil {
		return 0
	}
	return o.queue.Tail - o.seq.Next()
}

// size returns the bytes that are not settled. o may be nil.
func (o *numberedOut) size() uint64 {
	if o == nil {
		return 0
	}
	return o.queue.Size()
}

// find returns the index of the event that holds an offset, or the number of events.
func (o *numberedOut) find(off uint64) int {
	events := o.events.all()
	return sort.Search(len(events), func(i int) bool { return events[i].end > off })
}

// firstWaiting returns the index of the first event that has not begun to leave.
func (o *numberedOut) firstWaiting() int {
	i := o.find(o.seq.Next())
	if i < o.events.len() && o.events.all()[i].start < o.seq.Next() {
		return i + 1
	}
	return i
}

// floor returns the lowest number of which a piece may still be sent, or be on its way.
func (o *numberedOut) floor() uint64 {
	if o.events.len() == 0 {
		return o.next
	}
	return o.events.all()[0].number
}

func (o *numberedOut) floorDue() bool { return o.floorTold < min(o.floorNeeded, o.floor()) }

// pushNumbered queues an event under the channel's mode, and returns its number.
func (c *Channel) pushNumbered(e wire.Event) uint64 {
	t, o := c.tuned, c.needNumberedOut()
	q := &o.queue
	if c.replaces() {
		c.replaceWaiting()
	}
	event := numberedEvent{number: o.next, start: q.Tail, end: q.Tail + 1 + uint64(len(e.Payload)), expires: reliability.Never, flags: t.mode.Flags}
	q.room(q.Tail)[0] = e.Type
	q.write(q.Tail+1, e.Payload)
	q.extend(event.end)
	if t.mode.MaxAge > 0 {
		event.expires = c.set.Now + min(t.mode.MaxAge, reliability.Never-c.set.Now)
		c.expireBy(event.expires)
	}
	o.events.push(event)
	o.next++
	if event.flags&(wire.NumberedResend|wire.NumberedReceipt) != 0 {
		o.awaitedBelow = o.next
	}
	t.receipts.add(event.flags&wire.NumberedReceipt != 0)
	c.countRecords()
	return event.number
}

// replaceWaiting drops the events that have not begun to leave, and ends the resending of the others.
func (c *Channel) replaceWaiting() {
	o, q := c.tuned.out, &c.tuned.out.queue
	o.replacedBelow = o.next
	first := max(o.firstWaiting(), o.find(o.reopenedAt))
	waiting := o.events.all()[first:]
	if len(waiting) == 0 {
		return
	}
	for _, e := range waiting {
		c.giveUp(&e, Replaced, false)
	}
	q.held.queued -= q.Tail - waiting[0].start
	q.Tail = waiting[0].start
	q.truncate(q.Tail)
	o.events.truncate(first)
}

// giveUp notes that the peer may never have all of an event. sent says that it has begun to leave.
func (c *Channel) giveUp(e *numberedEvent, why Outcome, sent bool) {
	t, rt := c.tuned, c.set.busy.realTime
	t.out.floorNeeded = max(t.out.floorNeeded, e.number+1)
	t.receipts.giveUp(e.number, why, sent)
	switch {
	case sent:
		c.timeFloor()
	case why == Replaced:
		rt.Replaced++
	case why == Expired:
		rt.Expired++
	default:
		c.set.Stats.EventsDropped++
	}
}

// timeFloor sees to it that a floor is sent even if no piece follows, since the peer may hold parts of events.
func (c *Channel) timeFloor() {
	o := c.tuned.out
	if o.floorAt == 0 {
		o.floorAt = c.set.Now + floorDelay
	}
	if o.floorAt > c.set.Now {
		c.expireBy(o.floorAt)
	} else {
		c.set.Activate(c)
	}
}

func (c *Channel) expireBy(at time.Duration) {
	rt := c.set.busy.realTime
	rt.timed.Add(c.ID)
	rt.expireAt = min(rt.expireAt, at)
}

// expireWaiting drops the events that are next to leave while they have expired. Those behind
// an event that has begun to leave wait for its end.
func (c *Channel) expireWaiting() {
	o := c.tuned.out
	for i := o.find(o.seq.Next()); i < o.events.len(); i++ {
		e := &o.events.all()[i]
		if e.start < o.seq.Next() || e.expires == reliability.Never {
			break
		}
		if e.expires > c.set.Now {
			c.expireBy(e.expires)
			break
		}
		c.giveUp(e, Expired, false)
		o.seq.Ack(o.seq.Take(e.end - e.start))
	}
	c.settleNumbered()
}

// nextLost returns the first lost bytes that are to be sent again, with their event. It gives
// up those before them.
func (c *Channel) nextLost() (reliability.Range, *numberedEvent) {
	o := c.tuned.out
	for {
		span, lost := o.seq.NextLost()
		if !lost {
			return span, nil
		}
		e := &o.events.all()[o.find(span.Start)]
		span.End = min(span.End, e.end)
		switch {
		case e.flags&wire.NumberedResend == 0:
			c.giveUp(e, Dropped, true)
		case e.number < o.replacedBelow && e.number >= o.replacedFrom:
			c.giveUp(e, Replaced, true)
		case e.expires <= c.set.Now:
			c.giveUp(e, Expired, true)
		default:
			return span, e
		}
		o.seq.Ack(span)
		c.settleNumbered()
	}
}

// settleNumbered frees the events from the first on that are acknowledged or given up.
func (c *Channel) settleNumbered() {
	o := c.tuned.out
	base := o.seq.Base()
	if base == o.queue.Head {
		return
	}
	if settled := o.find(base); settled > 0 {
		o.settledBelow = o.events.all()[settled-1].number + 1
		o.events.drop(settled)
	}
	o.queue.Advance(base)
	c.countRecords()
	if o.floorDue() || c.CloseQueued() {
		c.set.Activate(c)
	}
}

// hasNumbered reports whether the channel has a piece of a numbered event or a floor to send.
func (c *Channel) hasNumbered() bool {
	o := c.numberedOut()
	if o == nil {
		return false
	}
	_, lost := c.nextLost()
	// Unless a receipt depends on it, a floor only frees the peer's memory, and waits a while for the next piece.
	urgent := c.tuned.receipts.awaitsPeer() || o.floorAt != 0 && o.floorAt <= c.set.Now
	return lost != nil || c.sendableNumbered() > 0 || o.floorDue() && urgent
}

// writeNumbered writes the floor if that is due, and as much as fits of one event: of what was
// lost or, failing that, is new.
func (c *Channel) writeNumbered(w *itemWriter) {
	s, o := c.set, c.tuned.out
	c.writeFloor(w)
	span, e := c.nextLost()
	lost := e != nil
	shared := w.named // with other items than the mark of protection
	if !lost && c.sendableNumbered() == 0 {
		return
	}
	if !lost {
		e = &o.events.all()[o.find(o.seq.Next())]
		span = reliability.Range{Start: o.seq.Next(), End: e.end}
		if !c.protect(w) {
			return
		}
	}
	piece := wire.NumberedPiece{Flags: e.flags, Number: e.number, Size: e.end - e.start, Offset: span.Start - e.start}
	room := piece.Capacity(w.room(c.ID))
	// An event that fits a packet of its own is not cut, since it would then depend on two.
	if room <= 0 || uint64(room) < span.Len() && shared && !lost && piece.Offset == 0 && piece.Size < uint64(s.room/2) {
		return
	}
	span.End = min(span.End, span.Start+uint64(room))
	w.use(c.ID)
	w.b = piece.AppendHeader(w.b, int(span.Len()))
	w.b = o.queue.AppendTo(w.b, span.Start, span.End)
	w.builder.Track(reliability.Ref{ID: s.refID(c.ID) | refNumbered, Span: span})
	if lost {
		o.seq.Resend(span)
		s.Stats.PacketsResent++
		s.Stats.BytesResent += span.Len()
		return
	}
	o.seq.Take(span.Len())
	if span.End == e.end && o.unsent() > 0 {
		c.expireWaiting()
	}
}

func (c *Channel) writeFloor(w *itemWriter) {
	t := c.tuned
	if !t.out.floorDue() || w.room(c.ID) < wire.MaxFloorSize {
		return
	}
	floor := wire.Floor{Number: t.out.floor()}
	if t.receipts.awaitsPeer() {
		floor.Flags = wire.NumberedReceipt
	}
	t.out.floorTold = floor.Number
	if floor.Number >= t.out.floorNeeded {
		t.out.floorAt = 0
	}
	w.use(c.ID)
	w.b = floor.AppendItem(w.b)
	w.builder.Track(reliability.Ref{ID: c.set.refID(c.ID) | refFloor, Span: reliability.Range{Start: floor.Number, End: floor.Number}})
}

func (c *Channel) numberedAcked(span reliability.Range) {
	o := c.tuned.out
	pending := o.seq.Pending()
	o.seq.Ack(span)
	c.set.Stats.BytesAcked += pending - o.seq.Pending()
	c.Out.advances += pending - o.seq.Pending()
	c.settleNumbered()
}

func (c *Channel) numberedLost(span reliability.Range) {
	c.tuned.out.seq.Lose(span)
	c.set.Activate(c)
}

func (c *Channel) floorLost(number uint64) {
	if o := c.tuned.out; o.floorTold == number {
		o.floorTold = 0
		c.timeFloor()
		c.set.Activate(c)
	}
}

// holdClose has a close, which is about to be queued, wait for the events that may be sent again
// or want a receipt. One that it overtook would be of the next opening, which may never be read.
func (c *Channel) holdClose() {
	if o := c.numberedOut(); o != nil && o.floor() >= o.closeBelow {
		o.closeBelow = o.awaitedBelow
		o.closeAt = c.Out.Stream.Tail
	}
}

// holdReopening has the events that follow a close, which has just been queued, wait for that.
// They would otherwise reach the peer's old opening.
func (c *Channel) holdReopening() {
	if o := c.numberedOut(); o != nil && c.Out.Stream.Head >= o.closeEnd {
		o.closeEnd = c.Out.Stream.Tail
		o.reopenedAt = o.queue.Tail
		o.replacedFrom = o.next
	}
}

// sendableNumbered returns the bytes of numbered events that may leave for the first time.
func (c *Channel) sendableNumbered() uint64 {
	o := c.numberedOut()
	if o != nil && c.Out.Stream.Head < o.closeEnd {
		return o.reopenedAt - min(o.reopenedAt, o.seq.Next())
	}
	return o.unsent()
}

// sendableEnd returns the offset up to which the channel's stream may be sent.
func (c *Channel) sendableEnd() uint64 {
	if o := c.numberedOut(); o != nil && o.floor() < o.closeBelow {
		return o.closeAt
	}
	return c.Out.Stream.Tail
}

// abandonNumbered gives up all numbered events, and settles their receipts.
func (c *Channel) abandonNumbered() {
	o := c.numberedOut()
	if o == nil {
		return
	}
	for _, e := range o.events.all()[o.firstWaiting():] {
		c.giveUp(&e, Dropped, false)
	}
	c.tuned.receipts.abandon()
	o.events.drop(o.events.len())
	o.queue.Advance(o.queue.Tail)
	o.seq.Reset(o.queue.Tail)
	o.floorNeeded = o.next // the next peer has none of them
	o.floorAt = 0
	o.floorTold = 0
	o.settledBelow = o.next
	c.countRecords()
}

// countRecords brings the memory of the records of events and of their receipts up to date.
func (c *Channel) countRecords() {
	t := c.tuned
	size := cap(t.out.events.items)*int(unsafe.Sizeof(numberedEvent{})) + cap(t.receipts.entries.items)*int(unsafe.Sizeof(entry{}))
	c.set.busy.realTime.records += size - t.records
	t.records = size
}

// NextNumber implements the method of channel.Channel.
func (o *Opening) NextNumber() uint64 {
	if out := o.channel.numberedOut(); out != nil {
		return out.next
	}
	return 0
}

// Settled implements the method of channel.Channel.
func (o *Opening) Settled(below uint64) bool {
	out := o.channel.numberedOut()
	return out == nil || out.settledBelow >= below
}
