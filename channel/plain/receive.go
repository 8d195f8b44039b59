package plain

import (
	"github.com/wiresocket-go/stack/channel/internal/state"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// Receipt says what a v1 frame meant for the link.
type Receipt struct {
	_ [0]func() // not comparable, so that it can gain fields of any type

	Acked     []reliability.Range // numbers of tracked packets that have arrived
	Proven    uint64              // one past the highest of those whose frame was sent only once
	Data      bool                // it held events
	Sequenced bool                // an ACK is now owed

	// Arrival is for [reliability.Engine.Received], if the frame is Sequenced. Parts is the caller's to set.
	Arrival reliability.Arrival
}

func (l *link) receive(b []byte, acked []reliability.Range) (Receipt, error) {
	f, err := wire.ParseFrame(b)
	r := Receipt{Acked: acked}
	if err != nil || !l.current() {
		return r, err
	}
	l.ReadPressure()
	l.received++
	c, size, events, closing := l.framing(f.Channel), 0, 0, false
	for e := range f.Events() {
		if len(e.Payload) > l.Limits.MaxEventSize {
			return r, c.TooLarge(len(e.Payload))
		}
		size += wire.EventSize(len(e.Payload))
		events++
		closing = closing || e.Type == wire.CloseEvent
	}
	if f.AckSeq != 0 {
		c.receiveAck(&f, &r)
	}
	if f.Seq != 0 && c.quiet() {
		l.Stats.FramesRefused++
		return r, nil
	}
	r.Data = size > 0
	r.Sequenced = f.Seq != 0
	if r.Sequenced {
		// A sequenced frame does not make our own direction reliable.
		urgent := !c.receiveSequenced(&f, size, events) || closing
		r.Arrival = reliability.Arrival{Urgent: urgent, MaxDelay: l.ACKDelay()}
		l.Owe(c.Channel, false)
	} else if size > 0 {
		c.receiveUnsequenced(&f, size)
	}
	return r, nil
}

func (c *framing) receiveUnsequenced(f *wire.Frame, size int) {
	keep := c.KeepsUnreliable(size)
	for e := range f.Events() {
		switch {
		case e.Type == wire.CloseEvent:
			c.evict()
			keep = c.KeepsUnreliable(size)
		case keep:
			c.In.Unreliable.Push(e)
			c.Announce()
		default:
			c.link.Stats.EventsDropped++
		}
	}
}

// fits reports whether the next frame, of this size, has room. A channel with
// nothing unread takes a frame of any size that the connection has room for.
func (c *framing) fits(size int) bool {
	l, unread := c.link, c.In.Stream.Size()
	if l.Pressure == state.PressureFull {
		return false
	}
	if unread+uint64(size) <= l.Limits.Reserve() {
		return true
	}
	held := l.HeldIn.Bytes
	if unread == 0 && int64(held)+int64(size) > int64(c.poolLimit(size)) {
		held -= l.UnusedInPages() // that alone can fill a small buffer, since each channel's reserve takes a page
	}
	// Twice the window leaves room for frames that were under way when it shut.
	return int64(held)+int64(size) <= int64(c.poolLimit(size)) && (unread < 2*c.Window() || len(c.In.Seq.Held()) > 0)
}

// poolLimit returns how full the channel's next frame, of this size, may make the pool.
func (c *framing) poolLimit(size int) int {
	pool := c.link.Limits.Pool()
	switch {
	case c.In.Stream.Size() == 0:
		return int(pool - state.Margin(pool, uint64(size)))
	case c.NeverRead():
		return int(pool - state.UnreadShare(pool))
	default:
		return c.link.backlogShare()
	}
}

// backlogShare is the part of the pool for frames that cannot be read at once. The
// rest keeps other channels moving: a v1 sender cannot cut its frames to our reserve.
func (l *link) backlogShare() int { return int(l.Limits.Pool() - state.Share(l.Limits.Pool(), 0)) }

// receiveSequenced keeps a frame if it can, and reports whether its ACK may be delayed:
// that is, whether it was the next one, and filled no gap.
func (c *framing) receiveSequenced(f *wire.Frame, size, events int) bool {
	l, in := c.link, &c.In
	in.Seq.Horizon = horizon
	next := in.Seq.Next()
	seq := unwrap(f.Seq, next)
	if seq < next || in.Seq.Has(seq) || c.Retired != nil && in.Skipping == 0 {
		if c.refused > 0 { // a probe: unreliable events must not keep the window shut
			l.DropUnreliableAbove(c.poolLimit(c.refused) - c.refused)
		}
		return false
	}
	if !c.fits(size) {
		l.DropUnreliableAbove(c.poolLimit(size) - size)
	}
	// Early frames get only part of the pool, so that the one they wait for has room.
	room := c.fits(size) && (seq == next ||
		l.heldEarly+size <= l.Limits.Buffer/16 && l.HeldIn.Bytes+size <= l.backlogShare() && in.Stream.Size() < 2*c.Window())
	if seq == next {
		c.refused = 0
		if !room {
			c.refused = size
		}
	}
	if !room || !in.Seq.Add(one(seq)) {
		l.Stats.FramesRefused++
		return false
	}
	c.arrivals.add(size, events)
	if seq > next {
		c.holdEarly(f, seq, size)
		return false
	}

	c.deliverFrom(f, seq)
	return in.Seq.Next() == next+1
}

// deliverFrom delivers the frame whose turn it is, and the early ones that follow it.
func (c *framing) deliverFrom(f *wire.Frame, seq uint64) {
	l, in := c.link, &c.In
	open := true
	for e := range f.Events() {
		open = c.deliver(e)
		if !open {
			break
		}
	}
	for later := seq + 1; later < in.Seq.Next(); later++ {
		events := c.early[later]
		delete(c.early, later)
		l.countEarly(-earlySize(events))
		for open && len(events) > 0 {
			typ, size, n := wire.ParseEventHeader(events)
			open = c.deliver(wire.Event{Type: typ, Payload: events[n : n+size]})
			events = events[n+size:]
		}
	}
	if len(c.early) == 0 {
		c.early = nil
	}
	_ = c.Scan(in.End) // the events have been checked
	if !open && c.Retired == nil {
		c.Retired = state.ErrClosedByPeer
		_ = c.Abandon(state.ErrClosedByPeer) // Flush or Close reports it
	}
}

func (c *framing) holdEarly(f *wire.Frame, seq uint64, size int) {
	events := make([]byte, 0, size)
	for e := range f.Events() {
		events = wire.AppendEvent(events, e)
	}
	if c.early == nil {
		c.early = make(map[uint64][]byte)
	}
	c.early[seq] = events
	c.link.countEarly(earlySize(events))
}

// deliver appends an event to the stream, and reports whether more may follow.
func (c *framing) deliver(e wire.Event) bool {
	if e.Type == wire.CloseEvent {
		e.Payload = nil // v1 has no half-close
	}
	c.In.End = c.In.Stream.WriteEvent(c.In.End, e)
	return e.Type != wire.CloseEvent
}
