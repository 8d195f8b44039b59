package driver

import (
	"time"

	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

const (
	// An event this soon after the last is one of a run: a system call takes longer.
	runGap = 3 * time.Microsecond
	// A large event may take this much longer for each byte, to be made and copied.
	byteGap = time.Nanosecond
	// So much is worth a system call without waiting for more.
	fullBatch = 48 << 10
	// A run this long is a stream, whose rate matters more than its last bytes' delay.
	streamBytes = 256 << 10
	// streamBatch is how much of a stream leaves in one system call. A receiver that keeps up
	// is woken once for each, which costs the sender too.
	streamBatch = 2 * core.TrainSize
	// corkDelay is the longest that those wait for the next event.
	corkDelay = time.Millisecond
)

// A sendQueue is a channel or a stream.
type sendQueue interface{ Unsent() int }

// afterQueueing has the core send size bytes that the application has just queued on q, if it can.
func (c *Conn) afterQueueing(q sendQueue, size int, queued bool) {
	if c.sender.Busy() {
		if queued {
			c.sender.RunSoon()
		}
		return
	}
	switch pull, earlier := c.Core.Poll(); {
	case pull && queued:
		c.afterSend(q, size)
	case earlier: // an event yields to another, for room here or at the peer, which sets a timer
		c.sender.Arm()
	}
}

// afterSend decides who sends an event or a write of size bytes that has just been queued.
//
//   - A lone event leaves at once, on the caller's goroutine.
//   - On a socket that receives many connections' packets at a time, it shares a system call with
//     the events of the other goroutines that are ready to run.
//   - A run of small ones is left to another goroutine, and so gathers into packets
//     for as long as that takes to start.
//   - A stream of large ones leaves in whole GSO trains. What is left over waits for
//     the next event, a call that blocks, a packet from the peer, or corkDelay.
func (c *Conn) afterSend(q sendQueue, size int) {
	now := c.endpoint.now()
	gap := now - c.sentAt
	if size > c.Core.PacketSize() && gap < runGap+time.Duration(size)*byteGap {
		c.runBytes = int32(min(int(c.runBytes)+size, streamBytes))
	} else {
		c.runBytes = 0
	}
	switch {
	case c.runBytes == streamBytes:
		c.sendTrains(now, q)
	case c.arrival.crowded && q.Unsent() < c.Core.PacketSize():
		c.answerLater()
	case gap >= runGap || q.Unsent() >= fullBatch:
		c.pump(now)
	default:
		c.handOver()
		return
	}
	c.sentAt = c.endpoint.now()
}

// sendTrains sends q's whole trains, two at a time.
func (c *Conn) sendTrains(now time.Duration, q sendQueue) {
	if q.Unsent() < streamBatch {
		c.cork(now)
		return
	}
	c.sender.RunUntil(now, func() bool {
		c.corked = q.Unsent() < streamBatch
		c.sentAt = c.sender.State().LastPull
		return c.corked
	})
}

// cork leaves what is queued to the next Pull, which comes within corkDelay.
func (c *Conn) cork(now time.Duration) {
	if !c.corked {
		c.corked = true
		c.sentAt = now
		c.sender.Arm()
	}
}
