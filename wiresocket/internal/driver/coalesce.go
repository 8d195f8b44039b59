package driver

import (
	"time"

	"github.com/wiresocket-go/stack/channel"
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
	// corkDelay is the longest that those wait for the next event.
	corkDelay = time.Millisecond
)

// afterSend decides who sends an event of size bytes that has just been queued.
//
//   - A lone event leaves at once, on the caller's goroutine.
//   - A run of small ones is left to another goroutine, and so gathers into packets
//     for as long as that takes to start.
//   - A stream of large ones leaves in whole GSO trains. What is left over waits for
//     the next event, a call that blocks, a packet from the peer, or corkDelay.
func (c *Conn) afterSend(ch *channel.Channel, size int) {
	now := c.endpoint.now()
	gap := now - c.sentAt
	if size > c.Core.PacketSize() && gap < runGap+time.Duration(size)*byteGap {
		c.runBytes = int32(min(int(c.runBytes)+size, streamBytes))
	} else {
		c.runBytes = 0
	}
	switch {
	case c.runBytes == streamBytes:
		c.stream(now, ch)
	case gap >= runGap || ch.Unsent() >= fullBatch:
		c.pump(now)
	default:
		c.handOver()
		return
	}
	c.sentAt = c.endpoint.now()
}

// stream sends ch's whole trains.
func (c *Conn) stream(now time.Duration, ch *channel.Channel) {
	if ch.Unsent() >= core.TrainSize {
		c.sender.RunUntil(now, func() bool {
			c.corked = ch.Unsent() < core.TrainSize
			c.sentAt = c.sender.State().LastPull
			return c.corked
		})
	} else if !c.corked {
		c.corked = true
		c.sentAt = now
		c.sender.Arm()
	}
}
