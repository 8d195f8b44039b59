package dilation

import (
	"errors"
	"io"
	"slices"
	"syscall"
	"time"
)

// These are the causes for which we abandon a connection.
var (
	errSilent  = errors.New("no answer to PINGs")
	errStalled = errors.New("unread data has kept the Leader's PINGs from us")
	errDropped = errors.New("its generation has ended")
	errSkipped = errors.New("records that were skipped must be sent again")
)

// Read notes any byte as a sign of life, since on a slow link one record may take
// longer than the PINGs allow.
func (c *connection) Read(p []byte) (int, error) {
	n, err := c.conn.Read(p)
	if n > 0 {
		c.heard.Store(true)
	}
	return n, err
}

// watch sends PINGs and acts on silence ("L3 protocol").
func (w *Wormhole) watch(c *connection) {
	wait := w.cfg.PingInterval
	if !w.control.Leader {
		wait += wait / 2 // so that a Leader's PING at the same pace never races our tick
	}
	for ; ; wait = w.cfg.PingInterval {
		select {
		case <-time.After(wait):
		case <-c.ctx.Done():
			return
		}
		w.mu.Lock()
		w.tick(c)
		w.mu.Unlock()
	}
}

func (w *Wormhole) tick(c *connection) {
	if c.heard.Swap(false) || c.paused { // while paused we do not read, so silence means nothing
		c.pinger.Alive()
	}
	pinged := c.pinged
	c.pinged = false
	if pinged && !w.control.Leader {
		return // our PONG has told the Leader as much as a PING would
	}
	c.silent = !c.pinger.Tick()
	c.due.Wake()
	// A Leader that sends no PINGs might never learn that we had closed, and only the Leader can
	// ask for a new connection. So its connection is kept, in case it recovers.
	if c.silent && (w.control.Leader || w.leaderPings) {
		c.cancel(errSilent)
	}
}

// expectPing limits how long a Follower may stop reading TCP. Python's Leader gives
// up when a PING is answered late: it stops reading, and if we then take all that it
// has queued, it may never close. A reset reaches it only while it is still writing.
func (w *Wormhole) expectPing(c *connection) {
	if !w.control.Leader {
		w.leaderPings = true
		c.room.SetDeadline(time.Now().Add(2*w.cfg.PingInterval), &w.mu)
	}
}

// abandoned reports whether we chose to end a connection that the peer may still use.
func abandoned(cause error) bool {
	return errors.Is(cause, errSilent) || errors.Is(cause, errStalled) || errors.Is(cause, errSkipped)
}

// hungUp reports whether a connection ended while the network worked, so that a peer
// that is still there will soon try again.
func hungUp(cause error) bool {
	return slices.ContainsFunc(hangUps, func(hangUp error) bool { return errors.Is(cause, hangUp) })
}

var hangUps = []error{io.EOF, io.ErrClosedPipe, syscall.ECONNRESET, syscall.EPIPE, errDropped, errStalled, errSkipped}
