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
	corked  bool // the tail of a stream waits for the next event: see afterSend

	timer   *time.Timer   // for a near deadline
	armed   time.Duration // when it fires
	parked  time.Duration // when the Endpoint's agenda calls, for a far one
	place   int           // in the agenda, plus one; under the agenda's lock
	latest  time.Duration // the last time that the core was told
	sentAt  time.Duration // when the application's last event left
	run     int           // bytes that it has queued since it last paused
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
	c.drain(now, borrowedRounds, nil)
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
	c.drain(c.endpoint.now(), -1, nil)
	c.sentAt = c.latest
}

// drain sends what the core has, in at most rounds batches if that is positive.
// It stops early when stream, which may be nil, has less than a train left.
func (c *Conn) drain(now time.Duration, rounds int, stream *channel.Channel) {
	out := outputs.Get().(*core.Output)
	defer outputs.Put(out)
	for {
		c.again, c.corked, c.latest = false, false, max(c.latest, now)
		more := c.core.Pull(c.latest, out)
		if c.waiters.wake(c); out.Len() > 0 {
			c.write(out)
		}
		if !more && !c.again {
			break
		}
		if c.corked = stream != nil && stream.Unsent() < core.TrainSize; c.corked {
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
	c.core.Wrote(err)
}

// afterRecv lets the peer hear of the room that reading has made. Once the
// connection has finished, no timer is left to tell the listener of it.
func (c *Conn) afterRecv() {
	if c.core.Mux.Eager() || c.finished && c.server != nil {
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
	c.endpoint.agenda.remove(c)
	c.waiters.wake(c)
	if c.dialled {
		c.endpoint.untrack(c)
	}
	if c.ownsEndpoint {
		_ = c.socket.Close() // which ends the Endpoint
	}
}
