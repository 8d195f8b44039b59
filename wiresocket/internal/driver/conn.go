package driver

import (
	"time"

	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

// Conn connects a core to the socket and the clock. The core's lock guards it, and must
// be held for every method whose comment does not say otherwise. Methods that send or
// wait release that lock for a while.
type Conn struct {
	Core     *core.Conn
	endpoint *Endpoint
	cfg      *Settings

	sender  drive.Sender
	waiters waiters
	done    chan struct{} // made on first use
	logged  loggedState

	sentAt     time.Duration // when the application's last event left, or was corked
	runBytes   int32         // queued by the application since it last paused
	corked     bool          // the tail of a stream waits for the next event: see afterSend
	endsFollow bool          // the last stream ended right after a write: see afterWrite

	arrival arrival

	opened          bool // and logged as that
	draining        bool // a graceful close has begun
	ended, finished bool
	ownsEndpoint    bool // constant
}

func newConn(e *Endpoint, cfg *Settings) *Conn {
	c := &Conn{endpoint: e, cfg: cfg}
	c.sender.Init((*runner)(c), e.nextSocket(), e.clock)
	return c
}

// Lock takes the core's lock.
func (c *Conn) Lock() { c.Core.Lock() }

// Unlock releases it.
func (c *Conn) Unlock() { c.Core.Unlock() }

// Socket returns the socket on which c sends. It needs no lock.
func (c *Conn) Socket() *drive.Writer { return c.sender.Writer() }

// SenderState tells when the core last ran, and whether it has a timer of its own.
func (c *Conn) SenderState() drive.SenderState { return c.sender.State() }

// Profile returns the name of the profile in use.
func (c *Conn) Profile() string {
	if c.Core.Stats().Extended {
		return "extended"
	}
	return "v1"
}

// Done returns a channel that is closed when the connection has ended. It takes the lock.
func (c *Conn) Done() <-chan struct{} {
	c.Lock()
	defer c.Unlock()
	if c.done == nil {
		c.done = make(chan struct{})
		if c.ended {
			close(c.done)
		}
	}
	return c.done
}

func (c *Conn) dialled() bool { return c.cfg.server == nil }

// pump lets the core act, on the caller's goroutine.
func (c *Conn) pump(now time.Duration) { c.pumpInto(now, nil) }

// pumpInto is pump, but leaves the packets in g, to share a system call with those of other connections.
// With a nil g it writes them itself.
func (c *Conn) pumpInto(now time.Duration, g *drive.Gather) {
	if c.sender.Busy() {
		c.wakeAheadOfPull()
	}
	if g == nil {
		c.sender.Run(now)
	} else {
		g.Run(&c.sender, now)
	}
}

// run lets the core act on a goroutine that other connections may be waiting for. g may be nil.
func (c *Conn) run(now time.Duration, g *drive.Gather) {
	if c.Core.NeedsKeyAgreement() && !c.ownsEndpoint {
		c.handOver()
	} else {
		c.pumpInto(now, g)
	}
}

// handOver is pump on another goroutine.
func (c *Conn) handOver() {
	c.wakeAheadOfPull()
	c.sender.RunSoon()
}

// answerLater is pump on the endpoint's run queue, after the goroutines that are ready to run.
func (c *Conn) answerLater() {
	if c.Core.NeedsKeyAgreement() { // which would hold up the whole queue
		c.handOver()
		return
	}
	c.wakeAheadOfPull()
	c.endpoint.answers.Add(&c.sender)
}

// wakeAheadOfPull does what cannot wait for a Pull that comes later. In particular, the
// end of a connection does not wait for a socket that is behind.
func (c *Conn) wakeAheadOfPull() {
	c.waiters.wakeMoved(c, c.sender.State().LastPull)
	if c.Core.Err() != nil {
		c.sender.Expedite()
	}
}

// observe acts on changes in the connection's life.
func (c *Conn) observe() {
	if c.cfg.Log != nil {
		c.logChanges()
	}
	if c.Core.Err() != nil && !c.ended {
		c.ended = true
		if c.done != nil {
			close(c.done)
		}
		if c.cfg.ended != nil {
			c.cfg.ended(c)
		}
	}
	if !c.Core.Finished() || c.finished {
		return
	}
	c.finished = true
	c.sender.Expedite()
	c.sender.Disarm()
	c.waiters.wake(c)
	if c.dialled() {
		c.endpoint.untrack(c)
	}
	if c.ownsEndpoint {
		_ = c.sender.Writer().Close() // which ends the Endpoint
	}
}
