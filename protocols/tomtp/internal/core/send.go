package core

import (
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/protocols/tomtp/codec"
	"github.com/wiresocket-go/stack/reliability"
)

// Pull runs the timers that are due and adds what may be sent to out. It reports
// whether it stopped for lack of room there.
func (c *Conn) Pull(now time.Duration, out *batchio.Batch) (more bool) {
	if c.state == handshaking {
		return c.pullHandshake(now, out)
	}
	if c.state == open {
		c.expire(now)
	}
	if c.state == open {
		more = c.pullSegments(now, out)
		for c.state == open && (c.owed || now >= c.ackTimer.Deadline()) {
			if !c.ready(now, out) {
				more = true
				break
			}
			c.send(now, out, codec.CloseNone, segmentRef{})
		}
	}
	if c.state == closing || c.state == draining {
		return c.pullClose(now, out)
	}
	return more
}

func (c *Conn) expire(now time.Duration) {
	if now >= c.heardAt+idleTimeout {
		c.Kill(c.WithSendError(ErrTimeout))
		return
	}
	if now >= c.sentAt+keepalive {
		c.owed = true
		c.trim()
	}
	if now >= c.forgetAt {
		c.session.ForgetOldKey()
		c.forgetAt = never
	}
	c.repeatConfirmation(now)
	c.path.Expire(now, &c.sender)
}

// trim lets an idle connection give up the queues of its last burst.
func (c *Conn) trim() {
	c.flight.trim()
	c.lost.trim()
	c.pending.trim()
	for _, s := range c.streams {
		s.out.segments.trim()
		s.out.data.trim()
		s.in.data.trim()
	}
}

// pullSegments sends resends and then new data, as far as congestion control allows.
func (c *Conn) pullSegments(now time.Duration, out *batchio.Batch) (more bool) {
	c.sendAt = never
	paced, window := c.path.Allowance(now)
	for {
		lost, stream := c.nextLost(), c.nextStream()
		switch {
		case lost == nil && stream == nil:
			if c.probeAt = never; paced > 0 && window > 0 {
				c.path.Idle()
			}
			return false
		case window <= 0 || paced <= 0:
			if window > 0 {
				c.sendAt = c.path.NextSend(now)
			}
			if stream != nil && c.shut(stream) { // refused resends may never leave room
				return c.probeWindow(now, out)
			}
			c.probeAt = never
			return false
		case !c.ready(now, out):
			return true
		}
		ref := c.nextSegment(now, lost != nil, stream)
		if ref.stream == nil {
			c.path.Idle()
			return c.probeWindow(now, out)
		}
		seg := ref.get()
		resend := seg.sent
		size := c.send(now, out, codec.CloseNone, ref)
		seg.number = c.flight.tail
		c.flight.push(ref)
		c.path.Sent(now, reliability.Packet{Number: seg.number, Size: size, Ambiguous: resend})
		paced, window = paced-size, window-size
	}
}

// nextSegment takes what to send, or none if the peer's window is shut. Resends go
// first, but those that the peer may refuse for ever take turns with new data, which
// may be what frees a place for their stream.
func (c *Conn) nextSegment(now time.Duration, lost bool, stream *Stream) segmentRef {
	if stream != nil && (!lost || c.resentLast && c.lost.first().stream.doubted()) {
		if size, fits := c.nextSize(stream, c.segmentLimit()); fits {
			ref := c.cutNext(size)
			c.admit(ref)
			c.resentLast, c.probeAt = false, never
			c.ackTimer.Replied(now)
			return ref
		}
	}
	if !lost {
		return segmentRef{}
	}
	c.resentLast = true
	return c.lost.pop()
}

// shut reports whether the peer's window holds back the stream's next segment.
func (c *Conn) shut(stream *Stream) bool {
	_, fits := c.nextSize(stream, c.segmentLimit())
	return !fits
}

// segmentLimit leaves room for the waiting ACKs, so that the packet is exactly full.
func (c *Conn) segmentLimit() int {
	return codec.Data.MaxPayload() - codec.Overhead(min(c.pending.len(), codec.MaxAcks))
}

// probeWindow sends one segment beyond a shut window for each RTO. The peer keeps room
// for any stream whose reader waits, so each backs off by itself and leaves its turns
// to those. The Path is not told: a refusal is no sign of congestion.
func (c *Conn) probeWindow(now time.Duration, out *batchio.Batch) (more bool) {
	if now >= c.probeAt {
		if !c.ready(now, out) {
			return true
		}
		if s := c.nextToProbe(now); s != nil {
			c.send(now, out, codec.CloseNone, c.cutNext(maxSegment))
			s.out.probes++
			s.out.probeAt = now + lossRules.Backoff(c.rto(), s.out.probes)
		}
		c.probeAt = never
	}
	if c.probeAt == never {
		c.probeAt = now + c.rto()
	}
	return false
}

func (c *Conn) pullClose(now time.Duration, out *batchio.Batch) (more bool) {
	if now >= c.closeAt {
		if c.state == draining || c.closesSent == closeTries {
			c.state = done
			return false
		}
		c.owed, c.closeAt = true, now+c.rto()
	} else if c.state == closing && c.closesSent > 0 {
		return false
	}
	for c.owed {
		if !c.ready(now, out) {
			return true
		}
		if c.pending.len() > codec.MaxAcks && c.sn < LastSN { // the peer stops listening at the close
			c.send(now, out, codec.CloseNone, segmentRef{})
			c.owed = true
			continue
		}
		c.send(now, out, codec.CloseConn, segmentRef{})
		c.closesSent++
	}
	return false
}

// ready reports whether the next packet has room and a sequence number. If the first
// key is used up it rolls over, with a DATA_0 that holds nothing to be missed.
func (c *Conn) ready(now time.Duration, out *batchio.Batch) bool {
	if out.Next(2*codec.PacketSize) == nil {
		return false
	}
	if !c.stats.RolledOver && c.sn >= c.cfg.RolloverAfter {
		c.stats.RolledOver, c.sn = true, 0
		c.seal(now, out, codec.Data0, &codec.Payload{}, segmentRef{})
	}
	if c.stats.RolledOver && c.sn >= c.cfg.CloseAfter && c.state == open {
		c.close(now, ErrKeysExhausted) // DATA_0 brings no third key
		return false
	}
	return true
}

// send adds a DATA packet with the segment, if any, and the ACKs that fit beside it.
func (c *Conn) send(now time.Duration, out *batchio.Batch, closes codec.Close, ref segmentRef) (size int) {
	limit, seg := codec.MaxAcks, ref.get()
	if seg != nil {
		for limit = min(limit, c.pending.len()); codec.Overhead(limit)+int(seg.size) > codec.Data.MaxPayload(); {
			limit--
		}
	}
	p := codec.Payload{Close: closes, Acks: c.takeAcks(now, limit, seg == nil)}
	// What is owed may be the window, which a segment without ACKs does not tell.
	if seg == nil || len(p.Acks) > 0 || c.fresh == 0 {
		c.owed = false
	}
	c.sn++
	return c.seal(now, out, codec.Data, &p, ref)
}

func (c *Conn) seal(now time.Duration, out *batchio.Batch, t codec.Type, p *codec.Payload, ref segmentRef) (size int) {
	tmp := scratchPool.Get().(*scratch)
	defer scratchPool.Put(tmp)
	packet := codec.Packet{Type: t, Rolled: c.stats.RolledOver, SN: c.sn, Payload: c.encode(tmp.bytes[:0], p, ref)}
	sealed := must(c.session.Seal(out.Next(codec.PacketSize), packet))
	if out.Len() == 0 {
		c.sendErrors.lastHadData = false
	}
	out.Add(len(sealed), c.route.Addr, c.route.Local)
	switch {
	case ref.stream != nil:
		c.sendErrors.lastHadData = true
		c.copySegment(now, out, sealed)
	case p.Close == codec.CloseConn:
		c.copyToPrevious(now, out, sealed)
	}
	c.sentAt = now
	c.stats.PacketsSent++
	return len(sealed)
}

// encode completes p with the segment, if any, and writes it to buf, which has room.
func (c *Conn) encode(buf []byte, p *codec.Payload, ref segmentRef) []byte {
	p.From, p.Window = c.role, uint64(c.window())
	seg := ref.get()
	if seg == nil {
		return must(p.Append(buf))
	}
	if p.Stream, p.Offset = ref.stream.id, seg.offset; seg.fin {
		p.Close = codec.CloseStream
	}
	if seg.sent {
		c.stats.SegmentsResent++
	}
	seg.sent = true
	head := must(p.Append(buf))
	all := head[:len(head)+int(seg.size)]
	ref.stream.out.data.read(seg.offset, all[len(head):])
	return all
}
