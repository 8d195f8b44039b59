package state

import (
	"fmt"

	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// An inbox is the receiving half of a channel.
type inbox struct {
	// Stream holds reliable events and close events: whole ones up to its tail,
	// and parts of later ones from there up to end.
	Stream Queue
	End    uint64
	origin uint64               // the offset at which the present link began
	Seq    reliability.Receiver // of frames (v1), or of bytes since origin

	Unreliable Queue  // unreliable events
	barrier    uint64 // in Unreliable: the first event after the first unread close

	Closes   int32 // whole, unread close events
	Skipping int32 // openings that we have closed and the peer has not

	credit  reliability.Credit
	limit   uint64 // the peer may begin no event at or beyond this offset
	told    uint64 // the head of Stream when the credit was last stated
	claimed uint64 // this channel's part of Set.claimedIn
}

// unreliableLimit bounds the unread unreliable events of a channel, in bytes.
const unreliableLimit = 4 << 20

func (in *inbox) start(first uint64, limits *Limits) {
	in.origin = in.Stream.Tail
	in.told = in.Stream.Head
	in.Seq = reliability.Receiver{}
	in.Seq.Reset(first)
	in.credit = reliability.NewCredit(uint64(limits.FirstCredit), uint64(limits.MaxCredit))
	in.limit = in.origin + uint64(limits.FirstCredit)
}

func (in *inbox) dropIncomplete() {
	in.End = in.Stream.Tail
	in.Stream.truncate(in.End)
	in.Stream.release(in.Stream.Head, in.End)
}

func (c *Channel) hasInput() bool { return c.In.Stream.Size() > 0 || c.In.Unreliable.Size() > 0 }

// NeverRead reports whether the application has taken no reliable event of the present link.
func (c *Channel) NeverRead() bool { return c.In.Stream.Head <= c.In.origin }

// Announce lets Recv and Accept find a channel that has input.
func (c *Channel) Announce() {
	c.set.readable.Add(c.ID)
	c.noteMoved()
	if c.opening == nil {
		c.setUnaccepted(true)
	}
}

// take removes the next event, which must exist. Unreliable events go first:
// if a peer sends both kinds, those are the older.
func (c *Channel) take(dst []byte) wire.Event {
	in := &c.In
	if in.Unreliable.Size() > 0 && (in.Closes == 0 || in.Unreliable.Head < in.barrier) {
		c.opening.withdraw() // dst may be the offered buffer
		e, next := in.Unreliable.peek(dst)
		in.Unreliable.Advance(next)
		c.unreliableRead()
		c.set.Stats.EventsReceived++
		return e
	}
	e, next := c.peekStream(dst)
	c.pass(e.Type, next)
	switch {
	case e.Type != wire.CloseEvent:
		c.set.Stats.EventsReceived++
	case len(e.Payload) == len(dst):
		c.detach(ErrClosedByPeer)
	case c.set.Err != nil || c.set.Started && next > in.origin: // not if it is of a link before a reset
		c.opening.eof = true
	}
	return e
}

// CloseSize is the size of a close event that ends both directions.
const CloseSize = 3

// pass removes the first event of the stream, of this type and end.
func (c *Channel) pass(typ uint8, next uint64) {
	if in := &c.In; typ == wire.CloseEvent && next-in.Stream.Head == CloseSize {
		in.Closes--
		in.barrier = in.Unreliable.Tail
	}
	c.consume(next)
}

// consume frees the stream up to off, and sees to it that the peer hears of that.
func (c *Channel) consume(off uint64) {
	in, s := &c.In, c.set
	s.Stats.BytesRead += off - in.Stream.Head
	in.Stream.Head = off
	in.Stream.release(off, in.End)
	// Half a reserve can go unstated: the peer charges that to no pool.
	if low := c.creditRunsLow(); low || off-in.told >= s.Limits.Reserve()/2 {
		if low && s.busy != nil {
			s.busy.creditAmple = false
		}
		s.HasWork = s.HasWork || low || s.creditAt == reliability.Never
		s.freed.Add(c.ID)
	}
}

func (c *Channel) discardInput() {
	c.opening.withdraw()
	c.set.Stats.EventsDropped += c.In.Unreliable.clear()
	c.unreliableDropped()
	c.In.Closes = 0
	c.consume(c.In.Stream.Tail)
}

// Scan moves the stream's tail over the events that are whole below end.
func (c *Channel) Scan(end uint64) error {
	in, q := &c.In, &c.In.Stream
	for q.Tail < end {
		typ, size, n := q.header(q.Tail, end)
		switch {
		case n < 0:
			return fmt.Errorf("%w: no event starts at offset %d of channel %d", ErrViolation, q.Tail-in.origin, c.ID)
		case typ == wire.CloseEvent && size > len(halfClose):
			return fmt.Errorf("%w: a close of %d bytes on channel %d", ErrViolation, size, c.ID)
		case size > c.set.Limits.MaxEventSize:
			return c.TooLarge(size)
		}
		next := q.Tail + uint64(n+size)
		if n == 0 || next > end {
			break
		}
		q.Tail = next
		closing := typ == wire.CloseEvent && size == 0
		if in.Skipping > 0 {
			c.consume(next)
			if closing {
				in.Skipping--
			}
		} else if closing {
			c.closedByPeer()
		}
	}
	if q.Size() > 0 {
		c.Announce()
	}
	return nil
}

// TooLarge returns the error for a received payload that is over our limit.
func (c *Channel) TooLarge(size int) error {
	return fmt.Errorf("%w: the peer sent %d bytes on channel %d, and the limit is %d", ErrEventTooLarge, size, c.ID, c.set.Limits.MaxEventSize)
}

// closedByPeer handles the arrival of a close event, ahead of its being read.
func (c *Channel) closedByPeer() {
	c.In.Closes++
	if c.In.Closes == 1 {
		c.In.barrier = c.In.Unreliable.Tail
	}
	if c.set.reopens {
		c.pushClose(nil)
	}
}

// KeepsUnreliable makes a place for unreliable events of this size, and reports whether it
// could. Older ones give way, since a reader that has paused wants the latest.
func (c *Channel) KeepsUnreliable(size int) bool {
	in, s := &c.In, c.set
	// One barrier keeps two openings apart, and no more.
	if in.Skipping > 0 || in.Closes >= 2 || c.Retired != nil {
		return false
	}
	if !c.hasRoomForUnreliable(size) {
		return false
	}
	limit := uint64(unreliableLimit)
	if s.Pressure >= PressureHigh {
		limit = max(s.Limits.Reserve(), 1)
	}
	for in.Unreliable.Size() >= limit {
		c.dropOldest()
	}
	s.MakeRoom(size)
	return true
}

// hasRoomForUnreliable reports whether size bytes are free, or would be without the unread unreliable events.
func (c *Channel) hasRoomForUnreliable(size int) bool {
	s := c.set
	return size <= s.Spare() || size <= s.Limits.Buffer-s.HeldReliable()
}

// dropOldest drops the first unreliable event, which must exist.
func (c *Channel) dropOldest() {
	in := &c.In
	_, next := in.Unreliable.Skip(in.Unreliable.Head, in.Unreliable.Tail)
	in.Unreliable.Advance(next)
	in.barrier = max(in.barrier, next)
	c.unreliableDropped()
	c.set.Stats.EventsDropped++
}
