package channel

import (
	"github.com/wiresocket-go/stack/wire"
)

// frameGate is gate in v1.
func (l *lane) frameGate() Gate {
	out := &l.out
	switch {
	case l.v1 != nil && (l.v1.probing && out.stream.size() > 0 || l.v1.pinging && l.windowOpen()):
		return GateControl
	case out.parts != nil && out.parts.number != 0:
		return GatePacer
	case l.hasLoose():
		return GateRate
	case l.hasFrame():
		return GateWindow
	default:
		return GateNone
	}
}

// hasFrame reports whether a sequenced frame can begin, anew or again.
func (l *lane) hasFrame() bool {
	return l.mayResend() || l.out.next < l.out.stream.tail && !l.mux.paused && l.windowOpen()
}

func (l *lane) peerWindow() uint64 {
	if l.v1 != nil && l.v1.stated {
		return l.v1.window
	}
	return min(l.cfg.window(), defaultWindow)
}

// mayResend holds back lost frames that lie beyond the peer's window, unless its
// buffer is full of the frames after them.
func (l *lane) mayResend() bool {
	frames, lost := l.out.seq.NextLost()
	return lost && (frames.Start-l.out.seq.Base() < l.peerWindow() || l.v1.gap)
}

// windowOpen reports whether a new frame is within the peer's window (§11.4) and
// within what it keeps out of order (§11.3).
func (l *lane) windowOpen() bool {
	seq := &l.out.seq
	return seq.Pending() < l.peerWindow() && l.eventsAllowed() > 0 && seq.Next()-seq.Base() < horizon && !l.quiet()
}

// eventsAllowed returns how many more events the peer's window takes. §11.4 counts
// frames, but some receivers state their room in events, and acknowledge and drop any
// beyond it. A frame that waits there behind a gap has not taken its room yet, so
// its events count until the gap is filled.
func (l *lane) eventsAllowed() uint64 {
	window := l.peerWindow()
	if l.v1 == nil {
		return window
	}
	return window - min(window, l.v1.unacked)
}

// pullFrame is Pull for one lane in v1.
func (l *lane) pullFrame(number uint64, dst []byte) Packet {
	out := &l.out
	switch gate := l.frameGate(); {
	case len(dst) < frameOverhead:
		return Packet{}
	case gate == GateControl && l.v1.probing:
		return l.pullProbe(dst)
	case gate == GateControl:
		seq := l.beginFrame(out.next)
		return l.track(l.writeFrame(dst, seq, &out.stream, out.next, out.next), number, seq, true)
	case out.parts != nil:
		return l.pullFramePart(number, dst)
	case gate == GateRate:
		end := out.loose.fit(l.mux.cutSize() - 1)
		if end == out.loose.head {
			l.beginLoose()
			return l.pullFramePart(number, dst)
		}
		if end = out.loose.fit(min(l.mux.partSize(), len(dst)) - 1); end == out.loose.head {
			return Packet{}
		}
		if out.loose.head < out.evictEnd && end >= out.evictEnd {
			end = out.evictEnd // the peer may read no further than a close
			l.beginQuiet()
		}
		p := l.writeFrame(dst, 0, &out.loose, out.loose.head, end)
		out.loose.advance(end)
		return p
	}

	lost, resend := out.seq.NextLost()
	if !resend {
		lost.Start = l.beginFrame(out.stream.tail)
	}
	f := l.frame(lost.Start)
	if f.id == 0 && int(f.end-f.start)+frameOverhead > len(dst) {
		if l.mux.shortfall == 0 {
			out.seq.Lose(one(lost.Start)) // it goes when there is room
			return Packet{}
		}
		l.mux.cut(f)
	}
	out.seq.Resend(one(lost.Start))
	f.resent = f.resent || f.tracked
	if f.id != 0 {
		l.beginCopy(lost.Start)
		return l.pullFramePart(number, dst)
	}
	return l.track(l.writeFrame(dst, lost.Start, &out.stream, f.start, f.end), number, lost.Start, true)
}

func (l *lane) frame(seq uint64) *frame { return l.v1.frames.at(int(seq - l.out.seq.Base())) }

// beginFrame gives the next events below end a sequence number, and returns it.
func (l *lane) beginFrame(end uint64) uint64 {
	m, out, v := l.mux, &l.out, l.framing()
	f := frame{start: out.next, end: out.next}
	size, allowed := l.frameSize(), l.eventsAllowed()
	for f.end < end && uint64(f.events) < allowed {
		typ, next := out.stream.skip(f.end, end)
		// A close goes alone: a peer may evict the channel without acknowledging it.
		if f.end > f.start && (next-f.start > size || typ == wire.CloseEvent) {
			break
		}
		f.end = next
		f.events++
	}
	v.unacked += uint64(f.events)
	if out.seq.Pending() == 0 {
		v.since, v.retries = m.now, 0
	}
	seq := out.seq.Take(1).Start
	if 1+int(f.end-f.start)+(&wire.Frame{Seq: wrap(seq)}).TrailerSize() > m.cutSize() {
		m.cut(&f)
	}
	out.next, v.pinging = f.end, false
	v.frames.push(f)
	return seq
}

// maxFrameSize bounds a frame of several events. It is what one GSO send holds.
const maxFrameSize = 62 << 10

// frameSize returns how many bytes of events a new frame should have. One lost
// fragment costs a whole frame, so frames outgrow a packet only as far as they
// must for the window of frames to hold the congestion window. After a stall
// they start small again: the peer may have no room for partial frames (§9.2).
func (l *lane) frameSize() uint64 {
	m := l.mux
	packets := min(m.path.Window/int(max(1, min(l.peerWindow(), horizon))), maxFrameSize) / m.cutSize()
	if packets < 1 || l.v1 != nil && l.v1.retries > 1 {
		packets = 1
	}
	return uint64(packets*m.cutSize() - frameOverhead)
}

// writeFrame writes a frame that fits one packet, with an ACK if one is owed and
// there is room (§11.5).
func (l *lane) writeFrame(dst []byte, seq uint64, from *queue, start, end uint64) Packet {
	var f wire.Frame
	if seq != 0 {
		f.Seq = wrap(seq)
	}
	b := from.appendTo(append(dst[:0], l.id), start, end)
	if l.mux.owing.has(l.id) {
		if acking := l.withAck(f); len(b)+acking.TrailerSize() <= min(len(dst), l.mux.partSize()) {
			f = acking
			l.ackSent(&f)
		}
	}
	return Packet{Len: len(f.AppendTrailer(b)), Data: end > start}
}

func (l *lane) pullFramePart(number uint64, dst []byte) Packet {
	seq := l.out.parts.number
	p, last := l.pullPart(dst)
	if seq == 0 || p.Len == 0 {
		return p
	}
	return l.track(p, number, seq, last)
}

// track accounts for a packet of a sequenced frame.
func (l *lane) track(p Packet, number, seq uint64, last bool) Packet {
	m, f := l.mux, l.frame(seq)
	if p.Paced, p.Resent = true, f.resent; p.Resent {
		m.stats.PacketsResent++
		m.stats.BytesResent += uint64(p.Len)
	} else if p.FrameLen > 0 {
		l.out.advances++
	}
	if last {
		if !f.tracked && seq == l.out.seq.Base() {
			l.v1.since = m.now
		}
		f.packet, f.tracked, p.Tracked = number, true, true
		m.sent.push(record{number: number, span: one(seq), channel: l.id})
	}
	return p
}

// closeRetries bounds the resends of a close, which need not be acknowledged.
const closeRetries = 3

// frameLost queues a frame for resending, or gives the channel up (§11.6).
func (l *lane) frameLost(r *record) {
	m, out, v, seq := l.mux, &l.out, l.v1, r.span.Start
	if out.seq.Acked(seq) || l.frame(seq).packet != r.number {
		return
	}
	if seq == out.seq.Base() && l.peerWindow() > 0 && out.stream.size() > 0 {
		retries := l.cfg.retries()
		if l.retired != nil && out.stream.size() == closeSize {
			retries = min(retries, closeRetries)
		}
		if v.retries >= retries && m.now-v.since >= l.cfg.patience(retries) {
			if l.retired == nil {
				l.retired = ErrUnanswered
			}
			l.in.skipping = 0 // the peer has no close from us, so must not see its frames taken
			if lost := l.abandon(ErrUnanswered); lost.Count > 0 {
				l.notify(lost)
			}
			return
		}
		v.retries++
	}
	out.seq.Lose(r.span)
	m.activate(l)
}

// Ping asks a v1 peer for a small acknowledgement, with a sequenced frame that
// has no events. It goes on the highest channel with nothing else under way.
func (m *Mux) Ping() {
	for id := 255; id >= 0 && m.started && !m.link.Extended; id-- {
		l := m.lane(uint8(id))
		if l.out.stream.size() == 0 && l.retired == nil && l.peerWindow() > 0 {
			l.framing().pinging = true
			m.activate(l)
			return
		}
	}
}
