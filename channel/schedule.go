package channel

import (
	"slices"
	"time"
)

// Gate says what restrains a packet. Each gate includes those before it.
type Gate uint8

// The gates, from the loosest.
const (
	GateControl Gate = iota // nothing: credit, window updates and probes
	GateRate                // the rate limit: unreliable events in v1, which get no feedback
	GatePacer               // the pacer: the rest of a v1 frame, which is acknowledged only when whole
	GateWindow              // the congestion window: all other data
	GateNone                // there is nothing to send
)

// Packet describes the plaintext that [Mux.Pull] wrote.
type Packet struct {
	Len int // 0 if there was nothing

	// Tracked says that the peer will acknowledge it, and that the Mux must then
	// hear of its number through [Mux.Acked] or [Mux.Lost]. Of a fragmented v1
	// frame only the last packet is tracked, and stands for all.
	Tracked bool
	Paced   bool // it is part of a v1 frame that will be tracked
	Data    bool // it holds events or parts of them
	Resent  bool // the peer's v1 acknowledgement may be of an earlier copy

	// A fragment has a FrameLen. Its first wire.FragmentHeaderSize bytes are left
	// for the caller to fill in. FrameLen and Offset are as if the frame were cut for
	// [Link.Room], so that they give the right index and count for any dst.
	FrameID  uint32
	FrameLen int
	Offset   int
	Began    time.Duration // when its frame's first fragment was pulled
}

// Advance tells m the time and the state of the path, and runs its timers. Call
// it before each batch of [Mux.Pull], and at [Mux.Deadline].
func (m *Mux) Advance(now time.Duration, path Conditions) {
	m.now, m.path, m.eager = now, path, false
	if m.busy != nil {
		m.review()
	}
	if !m.started {
		return
	}
	if !m.freed.empty() {
		m.grantCredit()
	}
	if !m.answered.empty() {
		m.stampAnswers()
	}
	if now >= m.probeAt {
		m.probeWindows()
	}
}

// Deadline returns when m next needs [Mux.Advance]. [Channel.Send], [Channel.Writable],
// [Mux.Next] and [Mux.Pull] may bring it forward.
func (m *Mux) Deadline() time.Duration {
	if m.busy != nil {
		return min(m.creditAt, m.probeAt, m.busy.reviewAt)
	}
	return min(m.creditAt, m.probeAt)
}

// Eager reports whether a call of the application has left work for
// [Mux.Advance] and [Mux.Pull].
func (m *Mux) Eager() bool { return m.eager }

// Next returns the loosest gate behind which a packet waits.
func (m *Mux) Next() Gate {
	if m.prompt {
		return GateControl
	}
	gate := GateNone
	for _, l := range m.active {
		if own := l.gate(); own < gate && (own == GateControl || !l.waitsForSlot()) {
			gate = own
		}
	}
	return gate
}

// Pull writes the plaintext of the packet with this number into dst. It takes
// nothing that waits behind a stricter gate than open. Numbers must ascend.
//
// dst is normally as long as [Link.Room]. In the extended profile the caller may
// keep some of that for items of its own, and append them unless it gets a fragment.
// A shorter dst of at least 64 bytes gets smaller fragments, unless [Link.FullFragments]
// is set. An unreliable event that would then take too many is dropped.
func (m *Mux) Pull(number uint64, dst []byte, open Gate) Packet {
	if !m.started {
		return Packet{}
	}
	m.fitTo(len(dst))
	if m.link.Extended {
		return m.pullItems(number, dst, open)
	}
	if m.prompt {
		if p := m.PullAck(dst); p.Len > 0 {
			return p
		}
	}
	l := m.pick(open)
	if l == nil {
		return Packet{}
	}
	p := l.pullFrame(number, dst)
	l.served += uint64(p.Len)
	return p
}

func (m *Mux) activate(l *lane) {
	if m.eager = true; !l.active {
		m.catchUp(l)
		l.active = true
		m.active = append(m.active, l)
	}
}

// catchUp puts l level with its busy equals: idling earns no claim on the link.
func (m *Mux) catchUp(l *lane) {
	found := false
	for _, other := range m.active {
		if other != l && other.priority == l.priority && (!found || other.served < l.served) {
			l.served, found = other.served, true
		}
	}
}

// pick returns the lane to serve: of those with the highest priority, the one
// that has sent least.
func (m *Mux) pick(open Gate) (best *lane) {
	idle := false
	for _, l := range m.active {
		switch gate := l.gate(); {
		case gate == GateNone:
			idle = true
		case gate == GateControl:
			return l
		case gate > open:
		case (best == nil || l.precedes(best, l.served < best.served)) && !l.waitsForSlot():
			best = l
		}
	}
	if idle {
		m.active = slices.DeleteFunc(m.active, func(l *lane) bool {
			l.active = l.gate() != GateNone
			return !l.active
		})
	}
	return best
}

func (l *lane) gate() Gate {
	switch m := l.mux; {
	case !m.started:
		return GateNone
	case !m.link.Extended:
		return l.frameGate()
	case l.out.next < l.out.admitted || l.hasLoose():
		return GateWindow
	}
	if _, lost := l.out.seq.NextLost(); lost || l.admit() {
		return GateWindow
	}
	return GateNone
}
