package plain

import (
	"slices"
	"time"

	"github.com/wiresocket-go/stack/channel/internal/state"
	"github.com/wiresocket-go/stack/reliability"
)

// profile is a link as its Set sees it.
type profile link

func (p *profile) framing(c *state.Channel) *framing { return (*link)(p).framing(c.ID) }

func (p *profile) Class(c *state.Channel) reliability.Class { return p.framing(c).class() }

func (p *profile) NextFrame(c *state.Channel) (size uint64, fragmented bool) {
	out, packet := &c.Out, uint64(p.CutSize())
	if c.HasUnreliable() {
		size = c.NextUnreliableSize()
		return size, size >= packet
	}
	if lost, ok := out.Seq.NextLost(); ok {
		f := p.framing(c).frame(lost.Start)
		size = f.end - f.start
		return size, f.id != 0 || p.Shortfall > 0 && size+state.FrameOverhead > packet
	}
	_, end := out.Stream.Skip(out.Next, out.Stream.Tail)
	size = max(end-out.Next, min(p.framing(c).frameSize(), out.Stream.Tail-out.Next))
	return size, size+state.FrameOverhead > packet
}

func (p *profile) FlowBlocked(c *state.Channel) bool { return p.framing(c).peerWindow() == 0 }

// NeedsUpdate is true only of a shut window, since each ACK states the window.
func (p *profile) NeedsUpdate(c *state.Channel) bool {
	f := p.framings.Find(c.ID)
	return f != nil && f.shut
}

func (p *profile) Close(c *state.Channel) (end uint64) { return state.Undecided{}.Close(c) }

// CarryOver gives up a channel that has queued anything but one close at its end.
func (p *profile) CarryOver(c *state.Channel) {
	switch stream := &c.Out.Stream; {
	case !c.CloseQueued():
	case stream.FirstClose() != stream.Tail-state.CloseSize:
		c.Notify(c.Abandon(state.ErrNeedsProfile))
	default:
		c.Retired = state.ErrClosed
	}
}

func (p *profile) Abandon(c *state.Channel) {
	if f := p.framings.Find(c.ID); f != nil {
		f.frames = ring[frame]{}
		f.unacked = 0
	}
}

func (p *profile) Leave() {
	for _, f := range p.framings.All() {
		f.reset()
	}
	p.framings = state.Table[framing]{}
	p.answered = state.IDSet{}
	p.probeAt = reliability.Never
	if p.Err != nil {
		(*link)(p).repeatAcks()
	}
}

func (p *profile) Trim() {
	for _, f := range slices.Backward(p.framings.All()) {
		f.frames.trim()
		sequenced := f.Out.Seq.Next() > 1 || f.In.Seq.End() > 1 || f.refused > 0 || f.pinging
		if !sequenced && !f.stated && !f.shut && f.quietUntil == 0 {
			p.framings.Delete(f.ID)
		}
	}
}

// WillTrack reports whether anything waits that the peer is going to acknowledge.
func (p *profile) WillTrack() bool {
	return p.Started && slices.ContainsFunc(p.Active, func(c *state.Channel) bool {
		return c.Out.Fragments != nil && c.Out.Fragments.Number != 0 || p.framing(c).hasFrame()
	})
}

// Ping is for the Set of package channel, which queues a ping before it has a packet to fill.
func (p *profile) Ping() { (*link)(p).Ping() }

// RunTimers is for that Set too, which runs the timers without asking what waits.
func (p *profile) RunTimers(now time.Duration) { (*link)(p).runTimers(now) }

// ProbeAt returns when a shut window next needs a probe.
func (p *profile) ProbeAt() time.Duration { return p.probeAt }

// UnreliableRate is the rate limit. Unreliable events draw no ACK in v1, so the congestion
// controller does not hold them back.
func (p *profile) UnreliableRate(path reliability.Conditions) int64 { return path.RateLimit }
