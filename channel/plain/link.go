package plain

import (
	"time"

	"github.com/wiresocket-go/stack/channel/internal/state"
	"github.com/wiresocket-go/stack/reliability"
)

// A link is the profile of a Set on one v1 link.
type link struct {
	*state.Set
	framings state.Table[framing] // made on first use

	answered    state.IDSet   // have had an ACK that resets their retries, since the timers last ran
	probeAt     time.Duration // no shut window needs a probe before this
	heldEarly   int           // the bytes of frames that arrived ahead of their turn
	received    uint16        // counts the peer's frames, and wraps
	windowsShut bool          // by memory pressure, when the timers last ran
}

func (l *link) begin(set *state.Set, room int) {
	l.Set = set
	l.probeAt = reliability.Never
	peer := state.Limits{}.WithDefaults() // a v1 peer does not state its limits
	peer.MaxEventSize = state.MaxFragmented(room)
	set.Start(state.Link{Profile: (*profile)(l), Room: room, Peer: peer, FirstNumber: 1}) // §11.1
}

// latest reports whether the Set has begun no other link since this one.
func (l *link) latest() bool {
	p, ok := l.Profile.(*profile)
	return ok && p == (*profile)(l)
}

// current reports whether the Set is on this link.
func (l *link) current() bool { return l.Started && l.latest() }

func (l *link) framing(id uint8) *framing {
	c := l.framings.Find(id)
	if c == nil {
		c = &framing{Channel: l.Channel(id), link: l}
		l.framings.Insert(id, c)
	}
	return c
}

func (l *link) runTimers(now time.Duration) {
	if !l.Advance(now) || !l.Started {
		return
	}
	l.followPressure()
	if !l.answered.Empty() {
		l.stampAnswers()
	}
	if now >= l.probeAt {
		l.probeWindows()
	}
}

func (l *link) next(now time.Duration) (class reliability.Class, wake time.Duration) {
	if !l.latest() {
		return reliability.ClassNone, reliability.Never
	}
	l.runTimers(now)
	l.HasWork = false
	class = l.Class(reliability.ClassControl)
	return class, min(l.Deadline(), l.probeAt)
}

func (l *link) fill(b *reliability.Builder) {
	empty := func() bool { return len(b.Bytes()) == 0 }
	if !l.current() || !empty() { // a frame takes the whole packet
		return
	}
	if l.SendNow {
		b.SetBytes(l.appendAck(b.Bytes()))
	}
	if empty() {
		l.fillFrame(b)
	}
	if empty() && b.WantsPing && l.Ping() {
		b.WantsPing = false
		l.fillFrame(b)
	}
	if empty() && b.WantsAck {
		b.SetBytes(l.appendAck(b.Bytes()))
	}
	b.WantsAck = b.WantsAck && !l.Owing.Empty()
	l.Filled = !empty()
}

// fillFrame writes a packet of the channel whose turn it is.
func (l *link) fillFrame(b *reliability.Builder) {
	if c := l.Pick(b); c != nil {
		l.framing(c.ID).fill(b)
		c.Serve(len(b.Bytes()))
	}
}

func (l *link) drain() bool {
	for _, c := range l.framings.All() {
		if c.Out.Seq.Pending() > 0 && c.peerWindow() == 0 {
			l.Unpause()
			return false
		}
	}
	return l.Drain()
}
