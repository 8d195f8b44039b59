package core

import (
	"time"

	"github.com/wiresocket-go/stack/protocols/tomtp/codec"
	"github.com/wiresocket-go/stack/reliability"
)

// maxPendingAcks bounds the queue while the socket is slow. The peer resends the rest.
const maxPendingAcks = 8192

// acker is what a connection has to tell its peer of the segments that it received.
type acker struct {
	pending   fifo[codec.Ack]
	ackTimer  reliability.AckTimer
	last      [codec.MaxAcks]codec.Ack // those last sent: the new ones, then repeats
	fresh     int                      // how many were new
	buffered  int                      // bytes of the receive buffer in use
	consumed  uint64                   // bytes that have left it
	announced int                      // the window that the peer was last told
}

func (c *Conn) window() int { return max(c.cfg.Buffer-c.buffered, 0) }

func (c *Conn) queueAck(now time.Duration, a codec.Ack, urgent bool) {
	if c.pending.len() < maxPendingAcks {
		c.pending.push(a)
	}
	c.ackTimer.Received(now, 1, urgent, c.path.SmoothedRTT(), maxAckDelay)
}

// takeAcks returns up to limit waiting ACKs, valid until the next call. With repeat,
// spare places go to those sent last: ACKs are not cumulative, so a lost one costs
// a resend, and the window travels only with one.
func (c *Conn) takeAcks(now time.Duration, limit int, repeat bool) []codec.Ack {
	fresh, repeats := min(c.pending.len(), limit), 0
	if repeat {
		repeats = min(c.fresh, limit-fresh)
		copy(c.last[fresh:], c.last[c.fresh-repeats:c.fresh])
	}
	for i := range fresh {
		c.last[i] = c.pending.pop()
	}
	if fresh > 0 {
		if c.fresh = fresh; c.pending.len() == 0 {
			c.ackTimer.Sent(now)
		}
	}
	if fresh+repeats > 0 {
		c.announced = c.window()
	}
	return c.last[:fresh+repeats]
}

// release gives n bytes back to the receive buffer, and has the space announced
// once it is worth a packet.
func (c *Conn) release(n int) {
	c.buffered -= n
	c.consumed += uint64(n)
	if c.window()-c.announced >= min(max(c.announced, maxSegment), c.cfg.Buffer/4) {
		c.owed = true
	}
}

// Owes reports whether a window or the answer to a close waits for Pull.
func (c *Conn) Owes() bool { return c.owed && (c.state == open || c.state == draining) }
