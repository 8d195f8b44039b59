package wiresocket

import (
	"context"

	"github.com/wiresocket-go/stack/channel"
)

// A condition is what a blocked call waits for. It is data, where a closure would allocate.
type condition struct {
	kind     conditionKind
	channel  *channel.Channel
	size     int
	progress Progress
	changes  uint64
	half     *half // of a Stream, which has its own reasons to end the wait
}

type conditionKind uint8

const (
	untilEvent conditionKind = iota
	untilRoom
	untilFlushed
	untilAnyEvent
	untilNotice // an event, or another status
	untilOpened
	untilAllFlushed
	untilStatus
	untilDialled
	untilFinished
)

func (w *condition) holds(c *Conn) bool {
	if w.half != nil && w.half.ready() {
		return true
	}
	switch mux := &c.core.Mux; w.kind {
	case untilEvent:
		return w.channel.Readable()
	case untilRoom:
		return w.channel.Writable(w.size) || c.draining
	case untilFlushed:
		return w.channel.Flushed(w.progress)
	case untilAnyEvent:
		return mux.Readable()
	case untilNotice:
		return mux.Readable() || c.status().changes() != w.changes
	case untilOpened:
		return mux.Acceptable()
	case untilAllFlushed:
		return mux.Flushed()
	case untilStatus:
		return c.status().changes() != w.changes || c.core.Err() != nil
	case untilDialled:
		return c.core.Connected() || c.core.Err() != nil
	default:
		return c.finished
	}
}

// wait returns when cond holds or ctx has ended. The caller holds the lock.
func (c *Conn) wait(ctx context.Context, cond condition) error {
	if err := ctx.Err(); err != nil || cond.holds(c) {
		return err
	}
	return c.block(ctx, cond)
}

// block sleeps, without the lock, until the calls that waited for the same before it
// have gone on and cond holds, or until ctx has ended.
func (c *Conn) block(ctx context.Context, cond condition) error {
	if c.corked && !c.sender.Busy() { // no event is coming, and the caller may be waiting for the answer
		c.pump(c.endpoint.now())
		if c.waiters.find(&cond) == nil && cond.holds(c) {
			return nil
		}
	}
	q := c.waiters.open(&cond)
	q.calls++
	err := q.Wait(ctx, (*runner)(c), blockedCall{condition: cond}, func() bool {
		ready := cond.holds(c)
		if !ready && cond.kind == untilRoom && !c.sender.Busy() {
			c.sender.Arm() // asking for room may have moved the deadline forward
		}
		return ready
	})
	q.calls--
	if q.calls == 0 {
		c.waiters.close(q)
	} else if err != nil || !cond.endsInRecv() {
		q.WakeFirst() // it looks once the caller has acted and released the lock
	}
	return err
}

// endsInRecv reports whether a call that has waited for w always goes on to read. Then
// afterRecv passes the wake-up on, and only if something is left to read.
func (w *condition) endsInRecv() bool {
	return w.half == nil && (w.kind == untilEvent || w.kind == untilAnyEvent)
}

// Senders may overtake one that has been woken and has yet to run. Otherwise those who
// have once queued would go on to change goroutines for each event.
const (
	queueOvertaking = 64 << 10 // bytes, divided among the senders that wait
	minOvertaking   = 4 << 10  // for each of them
	overtakingCost  = 64       // of an event, beside its payload
)

// outOfTurn reports whether e must queue behind the senders that are blocked on ch.
func (c *Conn) outOfTurn(ch *channel.Channel, e *Event) bool {
	if !c.waiters.any() {
		return false
	}
	q := c.waiters.find(&condition{kind: untilRoom, channel: ch})
	if q == nil {
		return false
	}
	if c.draining || c.core.Err() != nil || e.Type == CloseEvent || len(e.Payload) > c.core.Mux.MaxEventSize() {
		return false // it fails, and need not wait for that
	}
	first, woken := q.First()
	overtaken := first.overtaken + len(e.Payload) + overtakingCost
	if !woken || overtaken > max(minOvertaking, queueOvertaking/int(q.calls)) {
		return true
	}
	first.overtaken = overtaken
	return false
}

// A token wakes one of those who wait for it, now or later.
type token chan struct{}

func newToken() token { return make(token, 1) }

func (t token) leave() {
	select {
	case t <- struct{}{}:
	default:
	}
}
