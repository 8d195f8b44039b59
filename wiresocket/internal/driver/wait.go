package driver

import (
	"context"

	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

// A condition is what a blocked call waits for. It is data, where a closure would allocate.
type condition struct {
	kind        conditionKind
	channel     *channel.Channel
	size        int
	progress    channel.Progress
	number      uint64      // of the next numbered event
	status      uint64      // a statusVersion
	interrupter Interrupter // or nil
}

// An Interrupter gives a blocked call further reasons to go on, such as a deadline. Calls with
// equal Interrupters share a queue. After a change, its owner calls [Conn.Wake].
type Interrupter interface {
	// Interrupted is called with the lock held.
	Interrupted() bool
}

// statusVersion returns a number that differs for each status in a connection's life.
func statusVersion(s core.Status) uint64 {
	n := 2 * (s.Interruptions + s.Resumes + s.Resets)
	if !s.Interrupted {
		n++
	}
	return n
}

type conditionKind uint8

const (
	untilEvent conditionKind = iota
	untilRoom
	untilFlushed
	untilReceipt
	untilAnyEvent
	untilNotice // an event, or another status
	untilOpened
	untilStreamAllowed
	untilStream         // to accept, or an error
	untilStreamOrEnd    // to accept, or the connection has ended and has none in use
	untilStreamOrUnused // to accept, or none is in use
	untilAllFlushed
	untilStatus
	untilDialled
	untilFinished
)

func (w *condition) holds(c *Conn) bool {
	if w.interrupter != nil && w.interrupter.Interrupted() {
		return true
	}
	channels := &c.Core.Channels
	switch w.kind {
	case untilEvent:
		return w.channel.Readable()
	case untilRoom:
		return w.channel.Writable(w.size) || c.draining
	case untilFlushed:
		return w.channel.Flushed(w.progress) && w.channel.Settled(w.number)
	case untilReceipt:
		return w.channel.HasReceipt()
	case untilAnyEvent:
		return channels.Ready(channel.ToRecv)
	case untilNotice:
		return channels.Ready(channel.ToRecv) || statusVersion(c.Core.Status()) != w.status
	case untilOpened:
		return channels.Ready(channel.ToAccept)
	case untilStreamAllowed:
		return c.canOpenStream()
	case untilStream:
		return c.hasStream() || c.streamsFailed()
	case untilStreamOrEnd:
		return c.hasStream() || c.Core.Err() != nil && c.streamsUnused()
	case untilStreamOrUnused:
		return c.hasStream() || c.streamsUnused()
	case untilAllFlushed:
		return channels.Ready(channel.Flushed)
	case untilStatus:
		return statusVersion(c.Core.Status()) != w.status || c.Core.Err() != nil
	case untilDialled:
		return c.Core.Connected() || c.Core.Err() != nil
	default:
		return c.finished
	}
}

// wait returns when cond holds or ctx has ended.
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
	var reader *drive.Reader
	if cond.awaitsPeer() {
		reader = c.reader()
	}
	q := c.waiters.open(&cond)
	q.calls++
	err := q.WaitReading(ctx, c, reader, blockedCall{condition: cond}, func() bool {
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

// awaitsPeer reports whether the peer's next packet is likely to bring what w waits for.
func (w *condition) awaitsPeer() bool {
	return w.kind == untilEvent || w.kind == untilAnyEvent || w.kind == untilStream
}

// endsInRecv reports whether a call that has waited for w always goes on to read. Then
// AfterRecv passes the wake-up on, and only if something is left to read.
func (w *condition) endsInRecv() bool {
	return w.interrupter == nil && (w.kind == untilEvent || w.kind == untilAnyEvent)
}

// Senders may overtake one that has been woken and has yet to run. Otherwise those who
// have once queued would go on to change goroutines for each event.
const (
	queueOvertaking = 64 << 10 // bytes, divided among the senders that wait
	minOvertaking   = 4 << 10  // for each of them
	overtakingCost  = 64       // of an event, beside its payload
)

// outOfTurn reports whether e must queue behind the senders that are blocked on ch.
func (c *Conn) outOfTurn(ch *channel.Channel, e *wire.Event) bool {
	if !c.waiters.any() {
		return false
	}
	q := c.waiters.find(&condition{kind: untilRoom, channel: ch})
	if q == nil {
		return false
	}
	if c.draining || c.Core.Err() != nil || e.Type == wire.CloseEvent || len(e.Payload) > c.Core.Channels.Stats().MaxEventSize {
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
