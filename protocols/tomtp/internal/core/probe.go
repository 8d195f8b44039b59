package core

import (
	"slices"
	"time"
)

// prober times the segments that are sent beyond a closed window. A peer always takes the
// next segment of a stream whose reader is waiting, so a probe also carries data.
//
// One probe leaves for each RTO, and each stream backs off by itself. Where there are several
// streams, the window may be closed by another. A stream with nothing unacknowledged then
// probes without waiting for the timer, so it moves a segment each round trip even if the
// peer gives no credit.
type prober struct {
	timerAt time.Duration // when the RTO ends, or never
	earlyAt time.Duration // when the next probe may leave ahead of the timer
	rescan  bool          // a blocked stream may qualify for that
}

// nextProbe returns the stream that should probe now, or else when to ask again.
func (c *Conn) nextProbe(now time.Duration) (stream *Stream, wake time.Duration) {
	p := &c.prober
	if len(c.blocked) == 0 {
		p.timerAt = never
		return nil, never
	}
	if now >= p.timerAt {
		for _, s := range c.blocked {
			if s.hasData() && (s.out.probes == 0 || now >= s.out.probeAt) {
				return s, never
			}
		}
		p.timerAt = never
	}
	if p.timerAt == never {
		p.timerAt = now + c.rto()
	}
	// An early probe must not take the room of a segment that the window has admitted.
	if !p.rescan || c.unacked > 0 || len(c.streams) == 1 {
		return nil, p.timerAt
	}
	if now < p.earlyAt {
		return nil, min(p.timerAt, p.earlyAt)
	}
	// The last to be blocked goes first, since the stalled streams gather at the front.
	for _, s := range slices.Backward(c.blocked) {
		if s.out.segments.len() == 0 && s.hasData() {
			if _, by := c.nextSize(s); by == notAdmitted {
				return s, never
			}
		}
	}
	p.rescan = false
	return nil, p.timerAt
}

// takeProbe returns the probe of a blocked stream, and moves the stream to the end of that queue.
func (c *Conn) takeProbe(now time.Duration, s *Stream) segmentRef {
	i := slices.Index(c.blocked, s)
	c.blocked = append(slices.Delete(c.blocked, i, i+1), s)
	if now >= c.prober.timerAt {
		c.prober.timerAt = now + c.rto()
	}
	// Probes pass the congestion window, so a round trip has no more than an initial window of them.
	c.prober.earlyAt = now + c.engine.Path().SmoothedRTT()/initialPackets
	ref := s.nextSegment(maxSegment)
	s.out.probes++
	s.out.probeAt = now + lossRules.Backoff(c.rto(), s.out.probes)
	return ref
}
