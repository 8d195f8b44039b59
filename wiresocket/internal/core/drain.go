package core

import (
	"time"
)

// drainStall is how long a graceful close must stand still before it drops unread events.
const drainStall = 500 * time.Millisecond

// A drain is the first part of a graceful close: the wait for the peer to acknowledge
// all that is queued.
type drain struct {
	reason Reason
	// The peer may be waiting for us to read before it reads in its turn. If the
	// application has given up the unread events, they are dropped when neither
	// direction has moved between two checks.
	checkAt    time.Duration
	progress   uint64
	discarding bool
}

// Shutdown closes the connection once nothing is queued or unacknowledged, and repeats
// the close until the peer answers. With discardUnread, the application gives up the
// events that it has not read, so that those cannot hold up the peer.
func (c *Conn) Shutdown(now time.Duration, reason Reason, discardUnread bool) {
	if c.err != nil {
		return
	}
	if c.drain == nil {
		c.drain = &drain{reason: reason, checkAt: Never}
	}
	if discardUnread && !c.drain.discarding {
		c.drain.checkAt = min(c.drain.checkAt, now+drainStall+c.path.PTO())
		c.drain.progress = c.drainProgress()
	}
}

// Draining reports whether [Conn.Shutdown] has been called on a connection that is still open.
func (c *Conn) Draining() bool { return c.drain != nil }

func (c *Conn) drainProgress() uint64 { return c.Mux.Headway() + c.Mux.Stats().EventsReceived }

func (c *Conn) runDrain(now time.Duration) {
	d := c.drain
	if c.Mux.Flushed() {
		c.Close(now, d.reason, true)
		return
	}
	if now < d.checkAt {
		return
	}
	progress := c.drainProgress()
	if progress != d.progress || c.status.Interrupted || c.path.InFlight() > 0 && c.silentAt != Never {
		d.progress = progress
		d.checkAt = now + drainStall + c.path.PTO()
		return
	}
	d.discarding = true
	d.checkAt = Never
	c.Mux.Discard()
}
