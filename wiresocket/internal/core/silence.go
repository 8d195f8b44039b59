package core

import "time"

const (
	// Data that arrives within burstGap of the last is part of the same burst.
	burstGap = 10 * time.Millisecond
	// A feed is this many bursts, each within a keepalive interval of the last.
	feedBursts = 3
	// minFeedSilence is the shortest pause that counts as the end of a feed.
	minFeedSilence = 500 * time.Millisecond
)

// A silenceWatch learns how often the peer is heard, and says when a silence is out of
// the ordinary. Nothing answers a keepalive (§4.6), so without a probe at that moment an
// end that only listens would not notice a restart, a suspend or a NAT's new port. While
// the peer keeps its pace, the watch sends nothing.
type silenceWatch struct {
	keepaliveGap time.Duration // the peer's keepalive interval, as far as it is known
	burstAt      time.Duration // when the last burst of data began
	feedGap      time.Duration // the longest recent pause between bursts
	nextNumber   uint32        // the low bits of the packet number that is expected next
	bursts       uint8         // in a row, up to feedBursts
	feeding      bool          // a feed has brought data since the last probe
	probed       bool          // a probe has been sent since the peer was last heard
}

// heard notes a packet that follows a silence of gap. ours is our own keepalive interval.
func (w *silenceWatch) heard(number uint64, keepalive bool, gap, ours time.Duration) {
	if keepalive && uint32(number) == w.nextNumber {
		// Nothing was lost in between, so the peer has waited just its interval.
		w.keepaliveGap = max(gap, ours)
	}
	w.nextNumber = uint32(number) + 1
	w.probed = false
}

// heardData notes the arrival of events.
func (w *silenceWatch) heardData(now time.Duration) {
	gap := now - w.burstAt
	switch {
	case w.bursts == 0 || gap > w.keepaliveGap:
		w.bursts = 1
		w.feedGap = 0
		w.burstAt = now
	case gap >= burstGap:
		w.bursts = min(w.bursts+1, feedBursts)
		w.feedGap = max(gap, w.feedGap-w.feedGap/8)
		w.burstAt = now
	}
	w.feeding = w.bursts == feedBursts
}

// deadline returns when to probe a peer that was last heard at heardAt.
func (w *silenceWatch) deadline(heardAt, pto time.Duration) time.Duration {
	if w.probed {
		return Never
	}
	silence := after(w.keepaliveGap, w.keepaliveGap/8)
	if w.feeding {
		silence = min(silence, max(w.feedGap+w.feedGap/4, minFeedSilence))
	}
	return after(heardAt+pto, silence)
}

// probing notes that a probe goes out. If a keepalive was overdue, the peer's interval
// may be longer than we thought, so the next probe waits twice as long.
func (w *silenceWatch) probing() {
	if !w.feeding {
		w.keepaliveGap = after(w.keepaliveGap, w.keepaliveGap)
	}
	w.feeding = false
	w.probed = true
}
