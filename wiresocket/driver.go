package wiresocket

import (
	"sync"
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

// driver is what connects a core to the socket and the clock.
type driver struct {
	sender drive.Sender

	sentAt time.Duration // when the application's last event left, or was corked
	run    int32         // bytes that it has queued since it last paused
	corked bool          // the tail of a stream waits for the next event: see afterSend

	opened          bool
	ended, finished bool
	logged          core.Status
}

// outputs lends the core its scratch space for the time of a Pull.
var outputs = sync.Pool{New: func() any { return new(core.Output) }}

// runner is a Conn as its core and its sender see it: a [core.Runner] and a
// [drive.Host]. The methods stay off the public type.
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

func (r *runner) Lock()           { r.core.Lock() }
func (r *runner) Unlock()         { r.core.Unlock() }
func (r *runner) Wrote(err error) { r.core.Wrote(err) }

func (r *runner) Pull(now time.Duration, batch *batchio.Batch) (more bool) {
	c := (*Conn)(r)
	c.corked = false
	out := outputs.Get().(*core.Output)
	out.Batch = *batch
	more = c.core.Pull(now, out)
	*batch = out.Batch
	out.Batch = batchio.Batch{}
	outputs.Put(out)
	c.waiters.wake(c)
	return more
}

func (r *runner) Deadline() time.Duration {
	if r.corked {
		return min(r.core.Deadline(), r.sentAt+corkDelay)
	}
	return r.core.Deadline()
}

func (r *runner) AfterWrite() {
	if r.server != nil {
		r.server.ReviewMemory(r.endpoint.now)
	}
}

func (r *runner) Settled(handedOver bool) {
	if handedOver {
		r.sentAt = r.sender.LastPull()
	}
	(*Conn)(r).observe()
}

func (r *runner) Due(now time.Duration) {
	c := (*Conn)(r)
	if !c.sender.HasTimer() { // most likely it is idle
		c.waiters.trim()
	}
	if c.dialled && !c.ownsEndpoint && c.core.Status().Interrupted {
		c.handOver() // it may be about to do Diffie-Hellman
	} else {
		c.pump(now)
	}
}

// pump lets the core act. The caller holds the lock, which pump may release for a while.
func (c *Conn) pump(now time.Duration) {
	if c.sender.Busy() {
		c.wakeAheadOfPull()
	}
	c.sender.Run(now)
}

// handOver is pump on another goroutine.
func (c *Conn) handOver() {
	c.wakeAheadOfPull()
	c.sender.RunSoon()
}

// wakeAheadOfPull does what cannot wait for a Pull that comes later. In particular, the
// end of a connection does not wait for a socket that is behind.
func (c *Conn) wakeAheadOfPull() {
	c.waiters.wake(c)
	if c.core.Err() != nil {
		c.sender.Expedite()
	}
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

// afterEvent is afterRecv when one event has been read from ch, which closes nothing.
func (c *Conn) afterEvent(ch *channel.Channel) {
	if c.finished || c.core.Mux.Eager() {
		c.afterRecv()
	} else if c.waiters.any() {
		c.waiters.wakeChannel(c, ch)
	}
}

// observe acts on changes in the connection's life.
func (c *Conn) observe() {
	if c.cfg.log != nil {
		c.logChanges()
	}
	if c.core.Err() != nil && !c.ended {
		c.ended = true
		if c.done != nil {
			close(c.done)
		}
	}
	if !c.core.Finished() || c.finished {
		return
	}
	c.finished = true
	c.sender.Expedite()
	c.sender.Disarm()
	c.waiters.wake(c)
	if c.dialled {
		c.endpoint.untrack(c)
	}
	if c.ownsEndpoint {
		_ = c.sender.Writer().Close() // which ends the Endpoint
	}
}
