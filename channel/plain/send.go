package plain

import (
	"github.com/wiresocket-go/stack/channel/internal/state"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// class returns the least restrained class of what the channel has to send.
func (c *framing) class() reliability.Class {
	out := &c.Out
	switch {
	case (c.probing && out.Stream.Size() > 0 || c.pinging && c.windowOpen()):
		return reliability.ClassControl
	case out.Fragments != nil && out.Fragments.Number != 0:
		return reliability.ClassPaced
	case c.HasUnreliable():
		return reliability.ClassRateLimited
	case c.hasFrame():
		return reliability.ClassWindowed
	default:
		return reliability.ClassNone
	}
}

// hasFrame reports whether a sequenced frame can begin, anew or again.
func (c *framing) hasFrame() bool {
	return c.mayResend() || c.Out.Next < c.Out.Stream.Tail && !c.link.Paused && c.windowOpen()
}

func (c *framing) peerWindow() uint64 {
	if c.stated {
		return c.statedWindow
	}
	return min(c.windowSize(), defaultWindow)
}

// mayResend holds back lost frames that lie beyond the peer's window, unless its
// buffer may be full of the frames after them. A peer with a shut window may also refuse those,
// and each refusal looks like congestion. So it is sent one, and the next after progress or a probe.
func (c *framing) mayResend() bool {
	frames, lost := c.Out.Seq.NextLost()
	return lost && (frames.Start-c.Out.Seq.Base() < c.peerWindow() || c.gap && !c.gapTried)
}

// windowOpen reports whether a new frame is within the peer's window (§11.4) and
// within what it keeps out of order (§11.3).
func (c *framing) windowOpen() bool {
	seq := &c.Out.Seq
	return seq.Pending() < c.peerWindow() && c.eventsAllowed() > 0 && seq.Next()-seq.Base() < horizon && !c.quiet()
}

// eventsAllowed returns how many more events the peer's window takes. §11.4 counts
// frames, but some receivers state their room in events, and acknowledge and drop any
// beyond it. A frame that waits there behind a gap has not taken its room yet, so
// its events count until the gap is filled.
func (c *framing) eventsAllowed() uint64 {
	window := c.peerWindow()
	return window - min(window, c.unacked)
}

// fill writes the channel's next packet, if it fits.
func (c *framing) fill(b *reliability.Builder) {
	out := &c.Out
	switch class := c.class(); {
	case b.Room() < state.FrameOverhead:
	case class == reliability.ClassControl && c.probing:
		c.writeProbe(b)
	case class == reliability.ClassControl:
		seq := c.beginFrame(out.Next)
		c.writeFrame(b, seq, &out.Stream, out.Next, out.Next)
		c.track(b, seq, true)
	case out.Fragments != nil && out.Fragments.Number != 0:
		c.writeSequencedFragment(b)
	case out.Fragments != nil:
		c.WriteUnreliableFragment(b)
	case class == reliability.ClassRateLimited:
		c.writeUnsequenced(b)
	default:
		c.writeSequenced(b)
	}
}

// writeUnsequenced writes the unreliable events that fit, or begins the first in fragments.
func (c *framing) writeUnsequenced(b *reliability.Builder) {
	out := &c.Out
	if out.Unreliable.Fit(c.link.CutSize()-1) == out.Unreliable.Head {
		c.WriteUnreliableFragment(b)
		return
	}
	end := out.Unreliable.Fit(min(c.link.FragmentSize(), b.Room()) - 1)
	if end == out.Unreliable.Head {
		return
	}
	if out.Unreliable.Head < out.EvictEnd && end >= out.EvictEnd {
		end = out.EvictEnd // the peer may read no further than a close
		c.beginQuiet()
	}
	c.writeFrame(b, 0, &out.Unreliable, out.Unreliable.Head, end)
	out.Unreliable.Advance(end)
}

// writeSequenced begins the oldest lost frame or, failing that, a new one.
func (c *framing) writeSequenced(b *reliability.Builder) {
	out := &c.Out
	lost, resend := out.Seq.NextLost()
	seq := lost.Start
	if !resend {
		seq = c.beginFrame(out.Stream.Tail)
	}
	f := c.frame(seq)
	size := int(f.end-f.start) + state.FrameOverhead
	if f.fragmentSize > c.link.FragmentSize() || f.id == 0 && size > c.link.FragmentSize()+wire.FragmentHeaderSize {
		c.cutFrame(f) // the room has shrunk
	}
	if f.id == 0 && size > b.Room() {
		if c.link.Shortfall == 0 {
			out.Seq.Lose(one(seq)) // it goes when there is room
			return
		}
		c.cutFrame(f)
	}
	out.Seq.Resend(one(seq))
	c.gapTried = c.peerWindow() == 0
	f.resent = f.resent || f.tracked
	if f.id != 0 {
		c.beginCopy(seq)
		c.writeSequencedFragment(b)
		return
	}
	c.writeFrame(b, seq, &out.Stream, f.start, f.end)
	c.track(b, seq, true)
}

// cutFrame makes f a fragmented frame.
func (c *framing) cutFrame(f *frame) { f.id, f.fragmentSize = c.link.Cut(f.end - f.start) }

func (c *framing) frame(seq uint64) *frame { return c.frames.at(int(seq - c.Out.Seq.Base())) }

// beginFrame gives the next events below end a sequence number, and returns it.
func (c *framing) beginFrame(end uint64) uint64 {
	l, out := c.link, &c.Out
	f := frame{start: out.Next, end: out.Next}
	size, allowed := c.frameSize(), c.eventsAllowed()
	for f.end < end && uint64(f.events) < allowed {
		typ, next := out.Stream.Skip(f.end, end)
		// A close goes alone: a peer may evict the channel without acknowledging it.
		if f.end > f.start && (next-f.start > size || typ == wire.CloseEvent) {
			break
		}
		f.end = next
		f.events++
	}
	c.unacked += uint64(f.events)
	if out.Seq.Pending() == 0 {
		c.since = l.Now
		c.retries = 0
	}
	seq := out.Seq.Take(1).Start
	if 1+int(f.end-f.start)+(&wire.Frame{Seq: wrap(seq)}).TrailerSize() > l.CutSize() {
		c.cutFrame(&f)
	}
	out.Next = f.end
	c.pinging = false
	c.frames.push(f)
	return seq
}

// maxFrameSize bounds a frame of several events. It is what one GSO send holds.
const maxFrameSize = 62 << 10

// frameSize returns how many bytes of events a new frame should have. One lost
// fragment costs a whole frame, so frames outgrow a packet only as far as they
// must for the window of frames to hold the congestion window. After a stall
// they start small again: the peer may have no room for partial frames (§9.2).
func (c *framing) frameSize() uint64 {
	l := c.link
	packets := min(l.Conditions().Window/int(max(1, min(c.peerWindow(), horizon))), maxFrameSize) / l.CutSize()
	if packets < 1 || c.retries > 1 {
		packets = 1
	}
	return uint64(packets*l.CutSize() - state.FrameOverhead)
}

// writeFrame writes a frame that fits one packet, with an ACK if one is owed and
// there is room (§11.5).
func (c *framing) writeFrame(b *reliability.Builder, seq uint64, from *state.Queue, start, end uint64) {
	var f wire.Frame
	if seq != 0 {
		f.Seq = wrap(seq)
	}
	packet := from.AppendTo(append(b.Bytes(), c.ID), start, end)
	if c.link.Owing.Has(c.ID) {
		if acking := c.withAck(f); len(packet)+acking.TrailerSize() <= min(b.Room(), c.link.FragmentSize()) {
			f = acking
			c.ackSent(&f)
		}
	}
	b.SetBytes(f.AppendTrailer(packet))
	b.Options.Data = end > start
}

// writeSequencedFragment writes the next fragment of a sequenced frame, if it fits.
func (c *framing) writeSequencedFragment(b *reliability.Builder) {
	seq := c.Out.Fragments.Number
	if c.NeedsRecut(b.Room()) {
		c.cutFrame(c.frame(seq))
		c.beginCopy(seq)
	}
	f := c.Out.Fragments
	last := c.WriteFragment(b)
	if len(b.Bytes()) == 0 {
		return
	}
	count := f.Count()
	b.Multipart = reliability.Multipart{Parts: count, Size: f.Length() + count*wire.FragmentHeaderSize, Began: f.Began}
	c.track(b, seq, last)
}

// track accounts for a packet of a sequenced frame. The last packet stands for the whole
// frame. Its ref has the frame and the channel as the ID, and the packet's number as the span.
func (c *framing) track(b *reliability.Builder, seq uint64, last bool) {
	l, f := c.link, c.frame(seq)
	b.Options.Ambiguous = f.resent
	if f.resent {
		l.Stats.PacketsResent++
		l.Stats.BytesResent += uint64(len(b.Bytes()))
	}
	if f.id != 0 && c.copyIsProgress(f) {
		c.NoteProgress(1)
	}
	if !last {
		return
	}
	if !f.tracked && seq == c.Out.Seq.Base() {
		c.since = l.Now
	}
	f.packet = b.Number()
	f.tracked = true
	b.Track(reliability.Ref{ID: seq<<8 | uint64(c.ID), Span: one(f.packet)})
}

// closeRetries bounds the resends of a close, which need not be acknowledged.
const closeRetries = 3

// frameLost queues a frame for resending, or gives the channel up (§11.6).
func (c *framing) frameLost(seq, packet uint64) {
	l, out := c.link, &c.Out
	if seq >= out.Seq.Next() || out.Seq.Acked(seq) || !c.frame(seq).tracked || c.frame(seq).packet != packet {
		return
	}
	if seq == out.Seq.Base() && c.peerWindow() > 0 && out.Stream.Size() > 0 {
		retries := c.maxRetries()
		if c.Retired != nil && out.Stream.Size() == state.CloseSize {
			retries = min(retries, closeRetries)
		}
		if c.retries >= retries && l.Now-c.since >= c.giveUpAfter(retries) {
			if c.Retired == nil {
				c.Retired = state.ErrUnanswered
			}
			c.In.Skipping = 0 // we have sent no close, so we must not acknowledge the frames that we would skip
			if lost := c.Abandon(state.ErrUnanswered); lost.Count > 0 {
				c.Notify(lost)
			}
			return
		}
		c.retries++
	}
	out.Seq.Lose(one(seq))
	l.Activate(c.Channel)
}

// Ping queues a sequenced frame that has no events, which draws a small ACK. It goes on
// the highest channel with nothing else under way, and reports false if there is none.
func (l *link) Ping() bool {
	for id := 255; id >= 0 && l.current(); id-- {
		c := l.framing(uint8(id))
		if c.Out.Stream.Size() == 0 && c.Retired == nil && c.peerWindow() > 0 {
			c.pinging = true
			l.Activate(c.Channel)
			return true
		}
	}
	return false
}

// beginCopy begins to send the fragmented frame with this sequence number.
func (c *framing) beginCopy(seq uint64) {
	f := c.frame(seq)
	c.BeginFragments(state.Fragments{Start: f.start, End: f.end, Number: seq, Seq: wrap(seq), ID: f.id, Size: f.fragmentSize, First: f.firstFragment()})
	f.copies++
	c.peerHeard = f.received != c.link.received
	f.received = c.link.received
	if f.resent && f.end-f.start > maxFrameSize && f.copies <= maxProgressCopies {
		c.probing = true // its answer shows that the peer is still there
	}
}

// maxProgressCopies bounds the copies of a frame that count as progress.
const maxProgressCopies = 16

// copyIsProgress reports whether the fragments of f that are going out count as progress.
// Nothing of a frame is acknowledged before it is whole, and the peer keeps the fragments
// of earlier copies (§9.2). So a resend counts too, if the peer has sent a frame since the
// copy before it began.
func (c *framing) copyIsProgress(f *frame) bool {
	return !f.resent || f.copies <= maxProgressCopies && (c.peerHeard || f.received != c.link.received)
}

// firstFragment returns where a copy of f begins. A queue that overflows drops the same
// places of every burst, so each resend begins elsewhere, by the golden ratio.
func (f *frame) firstFragment() int {
	const golden = 0x9e3779b9
	turn := uint64(f.copies * golden)
	return int((f.end-f.start)/uint64(f.fragmentSize)*turn>>32) * f.fragmentSize
}
