package core

import (
	"math"

	"github.com/wiresocket-go/stack/protocols/tomtp/codec"
)

// TomTP has one window for the connection, so a stream that is not read can close it for all.
// When that threatens, the receiver gives each stream that is being read a credit: an offset
// up to which it takes that stream's data outside the window, like QUIC's MAX_STREAM_DATA
// (RFC 9000 section 4.1). A credit is written as an ACK of a length that no segment has, so
// a peer that does not know of credits ignores it.
const (
	creditLen = math.MaxUint16

	// minCredit is how far a credit reaches past the reader, whatever other streams hold.
	minCredit = 4 * maxSegment
)

// usage is what a stream, or all streams together, take of the receiver's memory.
type usage struct {
	buffered int // bytes from the reader to the last that has arrived
	unread   int // the part of buffered that could be read now
	onCredit int // the part of buffered that does not count against the window
	promised int // how far credit reaches beyond minCredit
}

// account brings the connection's usage up to date with the stream's.
func (s *Stream) account() {
	in, total := &s.in, &s.conn.usage
	last, credit := in.arrived.End(), max(min(in.credit, in.end), in.read)
	u := usage{
		buffered: int(last - in.read),
		unread:   int(in.arrived.Next() - in.read),
		onCredit: int(min(last, credit) - in.read),
		promised: max(int(credit-in.read)-minCredit, 0),
	}
	total.buffered += u.buffered - in.usage.buffered
	total.unread += u.unread - in.usage.unread
	total.onCredit += u.onCredit - in.usage.onCredit
	total.promised += u.promised - in.usage.promised
	in.usage = u
}

// extendCredit is called after a read. It raises the stream's credit if other streams have left
// much of the buffer unread. Credit cannot be taken back, and this reader may stop too, so it
// gets no more than it has read so far, and no more than half of what is left to give. All
// credits together reach at most twice the buffer beyond their minCredit.
func (s *Stream) extendCredit() {
	c, in := s.conn, &s.in
	if c.unread-in.usage.unread < c.cfg.Buffer/4 || in.arrived.Next() == in.end {
		return
	}
	half := c.cfg.Buffer - (c.promised-in.usage.promised)/2
	reach := minCredit + min(in.read, uint64(max(half, 0)))
	if uint64(in.usage.unread) > reach/2 || in.read+reach <= in.credit {
		return
	}
	if in.credit == in.creditSent {
		c.credited = append(c.credited, s)
	}
	in.credit = in.read + reach
	if in.credit-in.creditSent >= reach/8 { // a smaller step waits for the next ACK
		c.owed = true
	}
	s.account()
}

// queueCredits adds the raised credits to the waiting ACKs, if a packet is going to carry them.
func (c *Conn) queueCredits() {
	if !c.owed && c.pending.len() == 0 || c.pending.len()+len(c.credited) > maxPendingAcks {
		return
	}
	for _, s := range c.credited {
		s.in.creditSent = s.in.credit
		c.pending.push(codec.Ack{Stream: s.id, Offset: s.in.credit, Len: creditLen})
	}
	clear(c.credited)
	c.credited = c.credited[:0]
}

// takeCredit takes a credit from the peer.
func (s *Stream) takeCredit(offset uint64) {
	if offset <= s.out.credit {
		return
	}
	s.out.credit = offset
	if s.out.queue == inBlocked {
		s.conn.unblock(s)
	}
}

// roomOnCredit returns how much may be written because the peer's credit covers it. Stalled
// streams can fill the send buffer too, so such data has a second buffer of the same size.
func (s *Stream) roomOnCredit() int {
	c, out := s.conn, &s.out
	if out.credit <= out.base {
		return 0
	}
	reach := int(min(out.credit-out.base, uint64(c.cfg.Buffer)))
	return min(reach-int(out.written-out.base), c.cfg.Buffer-c.heldOnCredit)
}
