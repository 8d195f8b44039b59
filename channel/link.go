package channel

import (
	"slices"

	"github.com/wiresocket-go/stack/reliability"
)

// Link describes what carries the frames.
type Link struct {
	Extended bool // the extended profile; otherwise plain v1
	// FullFragments is for an owner whose dst in [Mux.Pull] is only ever short for a while.
	// What does not fit then waits for a longer one, and is not cut into smaller fragments.
	FullFragments bool

	Room int    // bytes of plaintext in one packet
	Peer Limits // the peer's; in v1, where they are unknown, zero
}

// Start begins on a link, for the first time or after [Mux.Reset] or [Mux.Rejoin].
func (m *Mux) Start(link Link) {
	link.Peer = link.Peer.WithDefaults()
	m.link, m.started, m.paused, m.frameID = link, true, false, 0
	for _, l := range m.lanes {
		l.carryOver()
		l.start()
	}
}

// Reset forgets the peer (§11.7). Events that have arrived whole stay readable.
// All others are discarded, and the next call on each channel returns an
// [UndeliveredError] with the given cause.
func (m *Mux) Reset(cause error) {
	for _, l := range m.lanes {
		if lost := l.abandon(cause); l.handle != nil || lost.Count > 0 {
			l.notify(lost)
		}
	}
	m.notice = cause
	m.Rejoin()
}

// Drain stops m from sending anything for the first time, and reports whether
// the peer has acknowledged all that was sent. In the extended profile it first
// finishes the events that have credit, and all up to the last close. In v1 it
// stops nothing while frames wait at a shut window, which may stay shut for good.
func (m *Mux) Drain() bool {
	if slices.ContainsFunc(m.lanes, (*lane).shutOut) {
		m.unpause()
		return false
	}
	m.paused = true
	for _, l := range m.lanes {
		if l.out.seq.Pending() > 0 || l.out.parts != nil || m.started && m.link.Extended && (l.out.next < l.out.admitted || l.closeQueued()) {
			return false
		}
	}
	return true
}

// shutOut reports whether frames wait at a v1 peer's shut window.
func (l *lane) shutOut() bool { return l.out.seq.Pending() > 0 && l.peerWindow() == 0 }

func (m *Mux) unpause() {
	if !m.paused {
		return
	}
	m.paused = false
	for _, l := range m.lanes {
		m.activate(l)
	}
}

// Rejoin leaves a link that [Mux.Drain] has emptied. What is still queued goes
// out on the next, and no call fails.
func (m *Mux) Rejoin() {
	for _, l := range m.lanes {
		l.leave()
	}
	m.started, m.prompt = false, false
	m.sent, m.owing, m.freed = ring[record]{}, set{}, set{}
	if c := m.busy; c != nil {
		c.givenUp, c.starved, c.reviewAt = ring[record]{}, set{}, reliability.Never
	}
	m.creditAt, m.probeAt = reliability.Never, reliability.Never
}

// Close ends m. Calls return the cause from now on, once the events that have
// arrived whole have been read.
func (m *Mux) Close(cause error) {
	if m.err != nil {
		return
	}
	for _, l := range m.lanes {
		_ = l.abandon(cause) // Undelivered reports it
	}
	m.err = cause
	m.Rejoin()
	m.RepeatAcks()
}
