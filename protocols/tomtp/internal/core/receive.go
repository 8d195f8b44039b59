package core

import (
	"errors"
	"sync"
	"time"

	"github.com/wiresocket-go/stack/protocols/tomtp/codec"
)

// scratch is where a plaintext lives for the length of a call.
type scratch struct {
	bytes [codec.PacketSize]byte
	acks  [codec.MaxAcks]codec.Ack
}

var scratchPool = sync.Pool{New: func() any { return new(scratch) }}

// rank orders the packets of one direction: those under the second key follow all under the first.
func rank(rolled bool, sn uint64) uint64 {
	if rolled {
		return codec.MaxSN + 1 + sn
	}
	return sn
}

// Receive takes one datagram. A bad one changes nothing but a counter.
func (c *Conn) Receive(now time.Duration, from Route, datagram []byte) {
	if c.state == done || c.duplicateS0(from, datagram) {
		return
	}
	tmp := scratchPool.Get().(*scratch)
	defer scratchPool.Put(tmp)
	packet, err := c.session.Open(tmp.bytes[:], datagram)
	if err != nil && !errors.Is(err, codec.ErrMalformed) {
		c.stats.Unauthentic++
		return
	}
	rank := rank(packet.Rolled, packet.SN)
	replay := &c.replay[0]
	if packet.Rolled {
		replay = &c.replay[1]
	}
	isData := packet.Type >= codec.Data0
	p := codec.Payload{Acks: tmp.acks[:0]}
	// An R0 that opens has fixed the keys, so only its segment can be refused.
	if err != nil || p.Parse(packet.Payload) != nil || isData && !c.consistent(&p) {
		c.stats.Malformed++
		return
	}
	if !replay.Check(packet.SN) {
		c.stats.Replayed++
		return
	}
	replay.Commit(packet.SN)
	c.stats.PacketsReceived++
	c.heardAt = now

	if rank > c.newest {
		c.newest = rank
		c.follow(now, from)
	}
	if c.state == handshaking {
		c.establish(now, from)
	}
	if isData {
		c.hello = nil
	}
	if packet.Rolled && !c.stats.PeerRolledOver {
		c.stats.PeerRolledOver = true
		c.forgetAt = now + lingerRTOs*c.rto()
	}
	if c.state == open && (isData || c.consistent(&p)) {
		c.takePayload(now, rank, &p)
	}
	if p.Close == codec.CloseConn {
		c.peerClosed(now)
	}
}

// hasSegment reports whether p holds something to store and acknowledge.
func hasSegment(p *codec.Payload) bool {
	return p.Close == codec.CloseStream || p.Close == codec.CloseNone && len(p.Data) > 0
}

// consistent reports whether p's segment agrees with where its stream ends.
func (c *Conn) consistent(p *codec.Payload) bool {
	if !hasSegment(p) {
		return true
	}
	end, s := p.Offset+uint64(len(p.Data)), c.streams[p.Stream]
	switch {
	case end < p.Offset || end == noEnd:
		return false
	case s == nil:
		return true
	case p.Close == codec.CloseStream:
		return end == s.in.end || s.in.end == noEnd && end >= s.in.arrived.End()
	default:
		return end <= s.in.end
	}
}

func (c *Conn) takePayload(now time.Duration, rank uint64, p *codec.Payload) {
	if len(p.Acks) > 0 {
		if rank >= c.windowAt {
			c.windowAt = rank
			c.peerWindow = p.Window
		}
		c.takePeerAcks(now, p.Acks)
	}
	if !hasSegment(p) {
		return
	}
	stored, inOrder := c.store(p)
	if stored {
		c.queueAck(codec.Ack{Stream: p.Stream, Offset: p.Offset, Len: uint16(len(p.Data))}, !inOrder)
	} else {
		c.stats.SegmentsRefused++
		c.owed = c.owed || c.window() != c.announced || c.window() < maxSegment // a probe asks for the window
	}
}

// store reports whether p's segment is held, or has been before.
func (c *Conn) store(p *codec.Payload) (stored, inOrder bool) {
	s := c.streams[p.Stream]
	if s == nil {
		if c.finished.Contains(finishedKey(p.Stream)) {
			return true, false
		}
		c.streamRefused = !c.roomForStream()
		if c.streamRefused || !c.fits(new(inbound), p) {
			return false, false
		}
		s = c.newStream(p.Stream)
		c.unaccepted = append(c.unaccepted, s)
	} else if !c.fits(&s.in, p) {
		return false, false
	}
	inOrder = p.Offset == s.in.arrived.End() && p.Offset == s.in.arrived.Next()
	return s.store(p), inOrder
}

// fits reports whether there is room for p's segment. A stream occupies the buffer
// up to its last byte, gaps included, so that scattered bytes cost no extra memory.
func (c *Conn) fits(in *inbound, p *codec.Payload) bool {
	next, last, end := in.arrived.Next(), in.arrived.End(), p.Offset+uint64(len(p.Data))
	if p.Offset <= next && in.read == next {
		return true // the reader is waiting for this segment, so it is taken even if the buffer is full
	}
	if p.Offset > next && len(in.arrived.Held()) > spareGaps+int((last-next)/maxSegment) {
		return false
	}
	covered := max(last, in.credit)
	return len(p.Data) == 0 || end <= covered || end-covered <= uint64(c.window())
}
