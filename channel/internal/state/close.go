package state

import (
	"errors"
	"fmt"

	"github.com/wiresocket-go/stack/wire"
)

// ErrNeedsProfile refuses what v1 cannot express.
var ErrNeedsProfile = fmt.Errorf("a half-close or a reopening needs the extended profile: %w", errors.ErrUnsupported)

// close ends the current opening from our side. It returns the offset after the
// close event, or 0 if there is none to be acknowledged.
//
// In the extended profile each end sends exactly one close event for each
// opening, unprompted or as an answer. So both know which opening an event is of.
func (c *Channel) close() (end uint64) {
	s, in := c.set, &c.In
	c.opening.withdraw()
	if in.Closes > 0 { // the peer closed first, and we have answered
		s.Stats.EventsDropped += in.Unreliable.drop(in.barrier)
		c.unreliableDropped()
		for closes := in.Closes; in.Closes == closes; {
			c.pass(in.Stream.Skip(in.Stream.Head, in.Stream.Tail))
		}
		return 0
	}
	c.discardInput()
	if s.Err != nil || c.Retired != nil || !s.Started && c.unsent() == 0 {
		return 0
	}
	return s.Profile.Close(c)
}

func (c *Channel) pushClose(payload []byte) (end uint64) {
	c.holdClose()
	c.Out.Stream.Push(wire.Event{Type: wire.CloseEvent, Payload: payload})
	c.set.Activate(c)
	c.noteCloses(1)
	c.Out.closeEnd = c.Out.Stream.Tail
	c.holdReopening()
	return c.Out.closeEnd
}

func (c *Channel) noteCloses(n int) {
	c.Out.closes += int32(n)
	c.set.closesQueued += int32(n)
}

// owesTooManyCloses reports whether the peer must acknowledge our closes before it
// sends more. Each of its own queues an answer, which cannot wait for room as Send does.
func (s *Set) owesTooManyCloses() bool { return int(s.closesQueued) > s.Limits.Buffer/16/CloseSize }

// detach ends the application's Opening. What is unread is of the next opening.
func (c *Channel) detach(why error) {
	c.noteMoved()
	if c.opening != nil {
		c.opening.end = why
		c.opening = nil
	}
	if c.notice != nil && c.notice.Count == 0 {
		c.notice = nil
	}
	if c.hasInput() {
		c.Announce()
	}
}

// CloseQueued reports whether the stream holds a close that is not acknowledged.
func (c *Channel) CloseQueued() bool { return c.Out.closeEnd > c.Out.Stream.Head }

// forgetCloses makes the channel usable again, unless its close is still to go out.
func (c *Channel) forgetCloses() {
	if c.CloseQueued() {
		return
	}
	c.In.Skipping = 0
	c.Retired = nil
	if o := c.opening; o != nil && c.set.Err == nil {
		o.finished = false
	}
}

// carryOver fits what was queued before the link was known to that link.
func (c *Channel) carryOver() {
	s, out := c.set, &c.Out
	switch largest := int(out.largest); {
	case largest > s.MaxEventSize() || largest > MaxFragmented(s.room) && out.Unreliable.Size() > 0:
		c.Notify(c.Abandon(ErrEventTooLarge))
	case c.numberedOut().size() > 0 && s.lacks(CanNumber):
		c.Notify(c.Abandon(errNoNumbers))
	default:
		s.Profile.CarryOver(c)
	}
	c.forgetCloses()
	// The new peer has closed nothing, so what it says to each of these is an answer.
	if c.CloseQueued() {
		c.In.Skipping = out.Stream.countCloses()
	}
}

// countCloses returns how many events close both directions.
func (q *Queue) countCloses() (n int32) {
	for off := q.Head; off < q.Tail; {
		typ, next := q.Skip(off, q.Tail)
		if typ == wire.CloseEvent && next-off == CloseSize {
			n++
		}
		off = next
	}
	return n
}

// FirstClose returns the offset of the first close event, or the tail.
func (q *Queue) FirstClose() uint64 {
	off := q.Head
	for off < q.Tail {
		typ, next := q.Skip(off, q.Tail)
		if typ == wire.CloseEvent {
			break
		}
		off = next
	}
	return off
}
