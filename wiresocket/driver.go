package wiresocket

import (
	"sync"
	"time"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

// driver is what connects a core to the socket and the clock. It has no goroutine
// of its own: whoever causes work does it, be that the application, the socket's
// loop or the timer. One of them at a time is the sender, and the others leave it a note.
type driver struct {
	sending bool // somebody is in drain, or about to be
	again   bool // the note: there is more to do

	timer   *time.Timer
	armed   time.Duration // when it fires
	latest  time.Duration // the last time that the core was told
	sentAt  time.Duration // when the application's last event left
	carryOn func()        // Conn.background, bound once

	logged          core.Status
	opened          bool
	ended, finished bool
}

// outputs lends packet buffers for the time of a drain, so an idle connection has none.
var outputs = sync.Pool{New: func() any { return new(core.Output) }}

// runner is a Conn as its core sees it. The method stays off the public type.
type runner Conn

func (r *runner) Run(now time.Duration) {
	c := (*Conn)(r)
	c.core.Lock()
	defer c.core.Unlock()
	if c.core.NeedsKeyAgreement() && !c.ownsEndpoint {
		c.handOver()
	} else {
		c.pump(now)
	}
}

// borrowedRounds is how many batches a caller sends before it hands the rest
// over, so that it can get back to its own work.
const borrowedRounds = 2

// pump lets the core act. The caller holds the lock, which pump may release for a while.
func (c *Conn) pump(now time.Duration) {
	if c.sending {
		c.again = true
		c.waiters.wake(c)
		return
	}
	c.sending = true
	c.drain(now, borrowedRounds)
}

// handOver is pump on another goroutine.
func (c *Conn) handOver() {
	if c.waiters.wake(c); c.sending {
		c.again = true
		return
	}
	c.sending = true
	c.spawn()
}

func (c *Conn) spawn() {
	if c.carryOn == nil {
		c.carryOn = c.background
	}
	go c.carryOn()
}

func (c *Conn) background() {
	c.core.Lock()
	defer c.core.Unlock()
	c.drain(c.endpoint.now(), -1)
	c.sentAt = c.latest
}

// drain sends what the core has, in at most rounds batches if that is positive.
func (c *Conn) drain(now time.Duration, rounds int) {
	out := outputs.Get().(*core.Output)
	defer outputs.Put(out)
	for {
		c.again, c.latest = false, max(c.latest, now)
		more := c.core.Pull(c.latest, out)
		if c.waiters.wake(c); out.Len() > 0 {
			c.write(out)
		}
		if !more && !c.again {
			break
		}
		if rounds--; rounds == 0 {
			c.spawn()
			return
		}
		now = c.endpoint.now()
	}
	c.sending = false
	c.arm()
	c.observe()
}

// write makes the system call without the lock, so that others can queue and receive.
func (c *Conn) write(out *core.Output) {
	c.core.Unlock()
	err := c.socket.WriteBatch(out.Messages())
	if out.Reset(); c.server != nil {
		c.server.Relieve(c.endpoint.now)
	}
	c.core.Lock()
	if err != nil {
		c.core.SendFailed(err)
	}
}

// arm makes the timer fire by the core's deadline. A deadline that moves later,
// as most do with each packet, costs nothing until the timer fires early once.
func (c *Conn) arm() {
	at := c.core.Deadline()
	if at >= c.armed {
		return
	}
	c.armed = at
	if wait := at - c.endpoint.now(); c.timer == nil {
		c.timer = time.AfterFunc(wait, c.onTimer)
	} else {
		c.timer.Reset(wait)
	}
}

func (c *Conn) onTimer() {
	c.core.Lock()
	defer c.core.Unlock()
	if c.armed = core.Never; c.sending {
		c.again = true
		return
	}
	c.sending = true
	c.drain(c.endpoint.now(), -1)
}

const (
	// An event this soon after the last is one of a run: a system call takes longer.
	runGap = 3 * time.Microsecond
	// So much is worth a system call without waiting for more.
	fullBatch = 48 << 10
)

// afterSend sends a lone event at once, on the caller's goroutine. A run of events
// is left to another, and so gathers into packets for as long as that takes to start.
func (c *Conn) afterSend(ch *channel.Channel) {
	if c.sending {
		c.again = true
		return
	}
	if !c.core.Ready() {
		return
	}
	if now := c.endpoint.now(); now-c.sentAt >= runGap || ch.Unsent() >= fullBatch {
		c.pump(now)
		c.sentAt = c.endpoint.now()
	} else {
		c.handOver()
	}
}

// afterRecv lets the peer hear of the room that reading has made.
func (c *Conn) afterRecv() {
	if c.core.Mux.Eager() {
		c.pump(c.endpoint.now())
	} else if c.waiters.any() {
		c.waiters.wake(c) // what was read may have closed a channel, or uncovered the next
	}
}

// observe acts on changes in the connection's life.
func (c *Conn) observe() {
	if c.cfg.log != nil {
		c.logChanges()
	}
	if c.core.Err() != nil && !c.ended {
		if c.ended = true; c.done != nil {
			close(c.done)
		}
	}
	if !c.core.Finished() || c.finished {
		return
	}
	if c.finished = true; c.timer != nil {
		c.timer.Stop()
	}
	c.waiters.wake(c)
	if c.dialled {
		c.endpoint.untrack(c)
	}
	if c.ownsEndpoint {
		_ = c.socket.Close() // which ends the Endpoint
	}
}
