package channel

import (
	"math/bits"
	"time"

	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// PullAck writes a standalone v1 ACK for one channel that owes one (§11.5).
func (m *Mux) PullAck(dst []byte) Packet {
	id, ok := m.owing.next(0)
	if !ok || m.link.Extended {
		m.prompt = m.prompt && m.link.Extended
		return Packet{}
	}
	l := m.lane(id)
	f := l.withAck(wire.Frame{Channel: id})
	if 1+f.TrailerSize() > len(dst) {
		return Packet{}
	}
	l.ackSent(&f)
	return Packet{Len: len(f.Append(dst[:0]))}
}

// OwesAck reports whether [Mux.PullAck] has something to write.
func (m *Mux) OwesAck() bool { return !m.link.Extended && !m.owing.empty() }

// withAck returns f with the fields of §11.2 to §11.4.
func (l *lane) withAck(f wire.Frame) wire.Frame {
	next := l.in.seq.Next()
	f.AckSeq, f.Window = wrap(next), l.frameWindow()
	for _, r := range l.in.seq.Held() {
		f.AckBitmap |= (1<<r.Len() - 1) << (r.Start - next - 1)
	}
	return f
}

func (l *lane) ackSent(f *wire.Frame) {
	l.framing().shut = f.Window == 0
	if l.mux.owing.remove(l.id); l.mux.owing.empty() {
		l.mux.prompt = false
	}
}

// frameWindow turns the room left, which is in bytes, into events like the latest.
// A peer that counts the window in frames may send more than that. We then refuse
// what does not fit, and shut the window.
func (l *lane) frameWindow() uint32 {
	m, v, unread := l.mux, l.framing(), l.in.stream.size()
	if unread >= l.window() || !l.fits(v.refused) {
		return 0
	}
	room := l.window() - unread
	if int64(m.backlogShare()-m.heldIn.bytes) < int64(room) {
		// However full the pool is, a lane that is being read gets a packet at a time.
		room = min(room, uint64(max(m.backlogShare()-m.heldReliable(), m.partSize())))
	}
	// WindowSize is in frames, so it allows for as many events as the peer packs into that many.
	most := min(l.cfg.window()*max(v.arrivals.mostEvents, 1), maxWindow)
	return uint32(min(max(room/v.arrivals.eventSize(), 1), most))
}

// receiveAck frees the frames that f acknowledges, and notes their packets in r.
func (l *lane) receiveAck(f *wire.Frame, r *Receipt) {
	m, out, v := l.mux, &l.out, l.framing()
	base, next := out.seq.Base(), unwrap(f.AckSeq, out.seq.Base())
	if next < base || next > out.seq.Next() {
		return // overtaken by a later ACK, or of frames never sent: it proves nothing
	}
	// An omitted window is a shut one (§10).
	v.window, v.stated, v.gap = uint64(f.Window), true, f.AckBitmap != 0
	// Of the frames from base on; no more than horizon are out.
	bitmap := uint64(1)<<(next-base) - 1 | f.AckBitmap<<(next-base+1)
	bitmap &= 1<<(out.seq.Next()-base) - 1

	for ; bitmap != 0; bitmap &= bitmap - 1 {
		i := bits.TrailingZeros64(bitmap)
		seq, sent := base+uint64(i), v.frames.at(i)
		if !sent.tracked || out.seq.Acked(seq) {
			continue
		}
		out.seq.Ack(one(seq))
		out.advances++
		if r.Acked = append(r.Acked, one(sent.packet)); !sent.resent {
			r.Proven = max(r.Proven, sent.packet+1)
		}
		if out.parts != nil && out.parts.number == seq {
			out.parts = nil
		}
		if sent.id != 0 {
			m.stats.FragmentsAcked += (sent.end-sent.start)/uint64(m.partSize()) + 1
		}
	}
	if freed := int(out.seq.Base() - base); freed > 0 {
		l.acknowledged(v.frames.at(freed - 1).end)
		for range freed {
			v.unacked -= uint64(v.frames.at(0).events)
			v.frames.pop()
		}
		l.answered()
	}
	if v.window == 0 {
		l.answered() // a peer that shows a shut window is never given up
	}
	l.watchWindow()
	m.activate(l)
}

// answered starts the count of §11.6 afresh. Its clock starts at the next
// Advance, as the last may be long past.
func (l *lane) answered() {
	l.v1.retries = 0
	l.mux.answered.add(l.id)
}

func (m *Mux) stampAnswers() {
	for id := range m.answered.all() {
		if v := m.lane(id).v1; v != nil {
			v.since = m.now
		}
	}
	m.answered = set{}
}

// maxProbeInterval bounds the wait for a window update that was lost.
const maxProbeInterval = 2 * time.Second

// watchWindow keeps a probe timer running while the peer's window is shut.
func (l *lane) watchWindow() {
	m, v := l.mux, l.v1
	if l.peerWindow() > 0 {
		v.probeAt, v.probes, v.probing = 0, 0, false
		return
	}
	if v.probeAt == 0 && !v.probing {
		v.probeAt = m.now + min(l.cfg.baseRTO()<<min(v.probes, 8), maxProbeInterval)
		m.probeAt = min(m.probeAt, v.probeAt)
	}
}

func (m *Mux) probeWindows() {
	m.probeAt = reliability.Never
	for _, l := range m.lanes {
		if m.now < l.quietUntil {
			m.probeAt = min(m.probeAt, l.quietUntil)
		} else if l.quietUntil != 0 {
			l.quietUntil = 0
			m.activate(l)
		}
		v := l.v1
		if v == nil || v.probeAt == 0 {
			continue
		}
		if m.now >= v.probeAt {
			// The probe waits for something to send, so an idle channel needs no timer.
			v.probeAt, v.probing = 0, true
			m.activate(l)
		} else {
			m.probeAt = min(m.probeAt, v.probeAt)
		}
	}
}

// pullProbe writes an empty duplicate of the last frame that the peer took. That
// draws an ACK with its window, and needs no room there.
func (l *lane) pullProbe(dst []byte) Packet {
	l.v1.probing = false
	l.v1.probes++
	l.watchWindow()
	return Packet{Len: len((&wire.Frame{Channel: l.id, Seq: wrap(l.out.seq.Base() - 1)}).Append(dst[:0]))}
}

// Stalled reports whether a v1 peer shows a shut window on any channel, or a
// channel waits out its close.
func (m *Mux) Stalled() bool { return m.probeAt != reliability.Never }

// RepeatAcks makes [Mux.PullAck] state once more what each v1 channel holds, as
// the last words on a link.
func (m *Mux) RepeatAcks() {
	for _, l := range m.lanes {
		if !m.link.Extended && l.in.seq.Next() > 1 {
			m.owing.add(l.id)
		}
	}
}
