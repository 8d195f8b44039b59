package plain

import (
	"math/bits"
	"time"

	"github.com/wiresocket-go/stack/channel/internal/state"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// appendAck appends a standalone ACK for one channel that owes one (§11.5), if that fits cap(dst).
func (l *link) appendAck(dst []byte) []byte {
	id, ok := l.Owing.Next(0)
	if !ok {
		l.SendNow = false
		return dst
	}
	c := l.framing(id)
	f := c.withAck(wire.Frame{Channel: id})
	if 1+f.TrailerSize() > cap(dst)-len(dst) {
		return dst
	}
	c.ackSent(&f)
	return f.Append(dst)
}

// withAck returns f with the fields of §11.2 to §11.4.
func (c *framing) withAck(f wire.Frame) wire.Frame {
	next := c.In.Seq.Next()
	f.AckSeq = wrap(next)
	f.Window = c.frameWindow()
	for _, r := range c.In.Seq.Held() {
		f.AckBitmap |= (1<<r.Len() - 1) << (r.Start - next - 1)
	}
	return f
}

func (c *framing) ackSent(f *wire.Frame) {
	c.shut = f.Window == 0
	c.link.Owing.Remove(c.ID)
	if c.link.Owing.Empty() {
		c.link.SendNow = false
	}
}

// frameWindow states the bytes of room that are left as a number of events of the recent mean size.
// A peer that counts the window in frames may send more than that. We then refuse
// what does not fit, and shut the window.
func (c *framing) frameWindow() uint32 {
	l, unread := c.link, c.In.Stream.Size()
	if unread >= c.Window() || !c.fits(c.refused) {
		return 0
	}
	room := c.Window() - unread
	if int64(l.backlogShare()-l.HeldIn.Bytes) < int64(room) {
		// However full the pool is, a channel that is being read gets a packet at a time.
		room = min(room, uint64(max(l.backlogShare()-l.HeldReliable(), l.FragmentSize())))
	}
	// WindowSize is in frames, so it allows for as many events as the peer packs into that many.
	most := min(c.windowSize()*max(c.arrivals.mostEvents, 1), maxWindow)
	return uint32(min(max(room/c.arrivals.eventSize(), 1), most))
}

// receiveAck frees the frames that f acknowledges, and notes their packets in r.
func (c *framing) receiveAck(f *wire.Frame, r *Receipt) {
	l, out := c.link, &c.Out
	base, next := out.Seq.Base(), unwrap(f.AckSeq, out.Seq.Base())
	if next < base || next > out.Seq.Next() {
		return // overtaken by a later ACK, or of frames never sent: it proves nothing
	}
	// An omitted window is a shut one (§10).
	c.statedWindow = uint64(f.Window)
	c.stated = true
	c.gap = f.AckBitmap != 0
	// Of the frames from base on; no more than horizon are out.
	bitmap := uint64(1)<<(next-base) - 1 | f.AckBitmap<<(next-base+1)
	bitmap &= 1<<(out.Seq.Next()-base) - 1

	for ; bitmap != 0; bitmap &= bitmap - 1 {
		i := bits.TrailingZeros64(bitmap)
		seq, sent := base+uint64(i), c.frames.at(i)
		if !sent.tracked || out.Seq.Acked(seq) {
			continue
		}
		out.Seq.Ack(one(seq))
		c.NoteProgress(1)
		c.gapTried = false
		r.Acked = append(r.Acked, one(sent.packet))
		if !sent.resent {
			r.Proven = max(r.Proven, sent.packet+1)
		}
		if out.Fragments != nil && out.Fragments.Number == seq {
			out.Fragments = nil
		}
		if sent.id != 0 {
			l.Stats.FragmentsAcked += (sent.end-sent.start)/uint64(l.FragmentSize()) + 1
		}
	}
	if freed := int(out.Seq.Base() - base); freed > 0 {
		c.Acknowledged(c.frames.at(freed - 1).end)
		for range freed {
			c.unacked -= uint64(c.frames.at(0).events)
			c.frames.pop()
		}
		c.answered()
	}
	if c.statedWindow == 0 {
		c.answered() // a peer that shows a shut window is never given up
	}
	c.watchWindow()
	l.Activate(c.Channel)
}

// answered starts the count of §11.6 afresh. Its clock starts at the next
// Advance, as the last may be long past.
func (c *framing) answered() {
	c.retries = 0
	c.link.answered.Add(c.ID)
}

func (l *link) stampAnswers() {
	for id := range l.answered.All() {
		l.framing(id).since = l.Now
	}
	l.answered = state.IDSet{}
}

// maxProbeInterval bounds the wait for a window update that was lost.
const maxProbeInterval = 2 * time.Second

// watchWindow keeps a probe timer running while the peer's window is shut.
func (c *framing) watchWindow() {
	l := c.link
	if c.peerWindow() > 0 {
		c.probeAt = 0
		c.probes = 0
		c.gapTried = false
		c.probing = false
		return
	}
	if c.probeAt == 0 && !c.probing {
		c.probeAt = l.Now + min(c.baseRTO()<<min(c.probes, 8), maxProbeInterval)
		l.probeAt = min(l.probeAt, c.probeAt)
	}
}

func (l *link) probeWindows() {
	l.probeAt = reliability.Never
	for _, c := range l.framings.All() {
		if l.Now < c.quietUntil {
			l.probeAt = min(l.probeAt, c.quietUntil)
		} else if c.quietUntil != 0 {
			c.quietUntil = 0
			l.Activate(c.Channel)
		}
		if c.probeAt == 0 {
			continue
		}
		if l.Now >= c.probeAt {
			// The probe waits for something to send, so an idle channel needs no timer.
			c.probeAt = 0
			c.probing = true
			l.Activate(c.Channel)
		} else {
			l.probeAt = min(l.probeAt, c.probeAt)
		}
	}
}

// writeProbe writes an empty duplicate of the last frame that the peer took. That
// draws an ACK with its window, and needs no room there.
func (c *framing) writeProbe(b *reliability.Builder) {
	c.probing = false
	c.probes++
	c.gapTried = false
	c.watchWindow()
	b.SetBytes((&wire.Frame{Channel: c.ID, Seq: wrap(c.Out.Seq.Base() - 1)}).Append(b.Bytes()))
}

// repeatAcks owes the peer an ACK on each channel that has taken a frame.
func (l *link) repeatAcks() {
	for _, c := range l.Channels.All() {
		if c.In.Seq.Next() > 1 {
			l.Owing.Add(c.ID)
		}
	}
}

// followPressure owes the peer an update of each window that it saw shut, once memory
// no longer keeps the windows shut.
func (l *link) followPressure() {
	wasShut := l.windowsShut
	l.windowsShut = l.Pressure == state.PressureFull
	if !wasShut || l.windowsShut {
		return
	}
	for _, c := range l.framings.All() {
		if c.shut {
			l.Owe(c.Channel, true)
		}
	}
}
