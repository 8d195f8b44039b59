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
	usage
	pending   fifo[codec.Ack]
	credited  []*Stream                // those whose credit has risen since it was last queued
	last      [codec.MaxAcks]codec.Ack // those last sent: the new ones, then repeats
	fresh     int                      // how many were new
	consumed  uint64                   // bytes that have left the receive buffer
	announced int                      // the window that the peer was last told
}

func (c *Conn) window() int { return max(c.cfg.Buffer-(c.buffered-c.onCredit), 0) }

func (c *Conn) queueAck(a codec.Ack, urgent bool) {
	if c.pending.len() < maxPendingAcks {
		c.pending.push(a)
	}
	c.engine.Received(reliability.Arrival{Urgent: urgent})
	if a.Len != creditLen {
		c.engine.Path().Received(int(a.Len))
	}
}

// ackSource is the [reliability.Source] of ACKs, and of the packets without a segment:
// window updates, keepalives and closes. It follows the segmentSource, because a resent
// segment has a fixed size, and the ACKs take the room that is left.
type ackSource struct{ *Conn }

func (c ackSource) Next(time.Duration) (reliability.Class, time.Duration) {
	if c.closeOwed || c.owed && c.state == open {
		return reliability.ClassControl, never
	}
	return reliability.ClassNone, never
}

func (c ackSource) Fill(_ time.Duration, b *reliability.Builder) {
	switch {
	case len(b.Bytes()) > 0:
		c.addToSegment(b)
	case c.closeOwed:
		c.writeClose(b)
	case c.state == open && (c.owed || c.pending.len() > 0):
		c.writeAlone(b, codec.CloseNone)
	}
	if c.pending.len() == 0 {
		b.WantsAck = false
	}
}

func (ackSource) Acked(reliability.Ref) {}
func (ackSource) Lost(reliability.Ref)  {}

// addToSegment puts as many ACKs as fit in front of the segment in b.
func (c ackSource) addToSegment(b *reliability.Builder) {
	n := min(c.pending.len(), codec.MaxAcks)
	for codec.Overhead(n)-codec.Overhead(0) > b.Room() {
		n--
	}
	if n == 0 {
		// What is owed may be the window, which travels only with an ACK.
		c.owed = c.owed && (c.fresh > 0 || c.pending.len() > 0)
		return
	}
	var p codec.Payload
	must(nil, p.Parse(b.Bytes()))
	payload := b.Bytes()[:codec.Overhead(n)+len(p.Data)]
	copy(payload[codec.Overhead(n):], p.Data)
	p.Data = nil
	p.Acks = c.takeAcks(n, false)
	p.Window = uint64(c.window())
	must(p.Append(payload[:0]))
	b.SetBytes(payload)
}

// writeAlone writes a payload without a segment.
func (c ackSource) writeAlone(b *reliability.Builder, closes codec.Close) {
	p := codec.Payload{Close: closes, Acks: c.takeAcks(codec.MaxAcks, true)}
	b.Options.Type = uint8(closes)
	b.SetBytes(c.encode(b.Bytes(), &p, segmentRef{}))
}

// writeClose sends the waiting ACKs first, because the peer takes none after the close.
func (c ackSource) writeClose(b *reliability.Builder) {
	if c.pending.len() > codec.MaxAcks && c.sn < LastSN {
		c.writeAlone(b, codec.CloseNone)
		return
	}
	c.writeAlone(b, codec.CloseConn)
	c.closeOwed = false
	c.closesSent++
}

// takeAcks returns up to limit waiting ACKs, valid until the next call. With repeat,
// spare places go to those sent last: ACKs are not cumulative, so a lost one costs
// a resend, and the window travels only with one.
func (c *Conn) takeAcks(limit int, repeat bool) []codec.Ack {
	fresh, repeats := min(c.pending.len(), limit), 0
	if repeat {
		repeats = min(c.fresh, limit-fresh)
		copy(c.last[fresh:], c.last[c.fresh-repeats:c.fresh])
	}
	for i := range fresh {
		c.last[i] = c.pending.pop()
	}
	if fresh > 0 {
		c.fresh = fresh
	}
	if fresh+repeats > 0 {
		c.announced = c.window()
	}
	c.owed = c.owed && c.pending.len() > 0 // what is owed may be a credit at the queue's end
	return c.last[:fresh+repeats]
}

// announceWindow has the window sent once it has grown enough to be worth a packet.
func (c *Conn) announceWindow() {
	if c.window()-c.announced >= min(max(c.announced, maxSegment), c.cfg.Buffer/4) {
		c.owed = true
	}
}

// Owes reports whether a window, a credit or the answer to a close waits for Pull.
func (c *Conn) Owes() bool { return c.owed && c.state == open || c.closeOwed && c.state == draining }
