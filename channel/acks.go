package channel

import (
	"time"

	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// Acks writes and reads the ACK and Ping items of the extended profile. It is a
// [reliability.Source], to be attached ahead of the [Set], which takes all the room that it finds.
type Acks struct {
	// DeclinePings leaves [reliability.Builder.WantsPing] to another source.
	DeclinePings bool

	engine *reliability.Engine
	set    *Set
	log    reliability.AckLog
}

// Init prepares a for the engine that times its ACKs, and for the Set whose ACK delay applies.
// It forgets the packets that were logged, and leaves DeclinePings as it is.
func (a *Acks) Init(engine *reliability.Engine, set *Set) {
	a.engine = engine
	a.set = set
	a.Reset()
}

// Reset forgets the packets that were logged.
func (a *Acks) Reset() { a.log.Reset() }

// Log notes a packet that has been taken in, for the next ACK. Log those that elicit no ACK
// too, so that they leave no gaps. number must be below the largest uint64.
func (a *Acks) Log(now time.Duration, number uint64, ackEliciting bool) {
	urgent := a.log.Add(now, number)
	if ackEliciting {
		a.engine.Received(reliability.Arrival{Urgent: urgent, MaxDelay: a.set.state.ACKDelay()})
	}
}

// Receive passes an ACK item to the engine. nextNumber is the number of our next packet. An ACK
// that names it or a later one gives [wire.ErrMalformed], and none of it is believed.
func (a *Acks) Receive(now time.Duration, it *wire.Item, nextNumber uint64) error {
	space := scratches.Get().(*scratch)
	defer scratches.Put(space)
	space.ranges = space.ranges[:0]
	for start, end := range it.AckRanges() {
		if end > nextNumber {
			return wire.ErrMalformed
		}
		space.ranges = append(space.ranges, reliability.Range{Start: start, End: end})
	}
	a.set.state.BeginAck(now)
	a.engine.Ack(now, space.ranges, time.Duration(it.Value)*time.Microsecond)
	a.set.state.EndAck()
	return nil
}

// Append appends an ACK item of at most room bytes to dst, for a packet that the engine does
// not build, such as a close. It appends nothing if no packet has been logged or none fits.
func (a *Acks) Append(now time.Duration, dst []byte, room int) []byte {
	space := scratches.Get().(*scratch)
	defer scratches.Put(space)
	return append(dst, a.encode(now, space, room)...)
}

// usualRangeSize is the bytes that are allowed for each range of an ACK.
const usualRangeSize = 6

// encode returns an ACK item of at most room bytes, or nil.
func (a *Acks) encode(now time.Duration, space *scratch, room int) []byte {
	var delay time.Duration
	space.ranges, delay = a.log.Report(now, space.ranges[:0], max(2, room/usualRangeSize))
	for n := len(space.ranges); n > 0; n /= 2 {
		space.bytes = wire.AppendAck(space.bytes[:0], delay, space.ranges[:n])
		if len(space.bytes) <= room {
			return space.bytes
		}
	}
	return nil
}

// Next implements [reliability.Source]. The engine times ACKs and pings, so nothing waits here.
func (a *Acks) Next(time.Duration) (class reliability.Class, wake time.Duration) {
	return reliability.ClassNone, reliability.Never
}

// Fill implements [reliability.Source].
func (a *Acks) Fill(now time.Duration, b *reliability.Builder) {
	if b.WantsPing && !a.DeclinePings && AppendItem(b, &wire.Item{Kind: wire.ItemPing}) {
		b.WantsPing = false
		b.Options.AckEliciting = true
	}
	if !b.WantsAck {
		return
	}
	space := scratches.Get().(*scratch)
	defer scratches.Put(space)
	if ack := a.encode(now, space, itemRoom(b)); ack != nil {
		appendEncoded(b, ack)
	}
	b.WantsAck = a.log.Backlog()
}

// Acked implements [reliability.Source]. Acks tracks nothing.
func (a *Acks) Acked(reliability.Ref) {}

// Lost implements [reliability.Source]. Later ACKs repeat a lost one.
func (a *Acks) Lost(reliability.Ref) {}
