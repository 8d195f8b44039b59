package reliability

import "time"

// maxRate keeps arithmetic on rates far from overflow.
const maxRate = 1 << 40

// round measures about one round trip. The ACKs of one round answer the packets
// of the round before. The controller judges whole rounds, because single ACKs
// say little on a path with jitter.
type round struct {
	start               time.Duration
	firstSent, lastSent time.Duration // when the packets acknowledged had left
	acked, lost         int64
	peak                int64 // the most bytes in flight
	due                 int64 // the flight that it began with, less what has left flight since

	delaySum time.Duration
	delays   int64

	fresh      int64 // acknowledged since the last Update
	burstStart time.Duration
	burstAcked int64

	open    bool
	rising  bool // it began after a pause, so its flight is all that precedes the first ACK
	limited bool
}

func (r *round) addAcked(size int64, s Stamp) {
	r.acked += size
	r.fresh += size
	r.lastSent = max(r.lastSent, s.at)
	r.limited = r.limited || s.limited
}

func (r *round) addDelay(d time.Duration) {
	r.delaySum += d
	r.delays++
}

// over reports whether a packet of this round has been acknowledged. With
// jitter the first such is early, so a whole flight must have been acknowledged or lost as well.
func (r *round) over(now time.Duration) bool {
	return r.open && r.lastSent >= r.start && r.due <= 0 && now-r.start >= schedulingDelay
}

// next begins the following round.
func (r *round) next(now time.Duration, inFlight int64) {
	*r = round{open: inFlight > 0, start: now, burstStart: now, firstSent: r.lastSent, peak: inFlight, due: inFlight}
}

// rate returns bytes over the longer of the time it took to send them and to
// have them acknowledged, since ACKs can bunch up.
func (r *round) rate(now time.Duration, bytes int64) float64 {
	return min(float64(bytes)/max(now-r.start, r.lastSent-r.firstSent).Seconds(), maxRate)
}

// measureBurst returns how far ACKs have run ahead of the bandwidth. They were
// held up somewhere, and the window has to bridge such a wait.
func (r *round) measureBurst(now time.Duration, bandwidth float64) int64 {
	expected := bytesIn(now-r.burstStart, bandwidth)
	if r.burstAcked <= expected {
		r.burstStart = now
		r.burstAcked = 0
		expected = 0
	}
	r.burstAcked += r.fresh
	r.fresh = 0
	return r.burstAcked - expected
}

// recentMax is the highest value seen in this probing cycle and the last.
type recentMax struct{ current, previous float64 }

func (m *recentMax) get() float64      { return max(m.current, m.previous) }
func (m *recentMax) observe(v float64) { m.current = max(m.current, v) }
func (m *recentMax) limit(v float64)   { *m = recentMax{min(m.current, v), min(m.previous, v)} }

// age starts a new cycle, unless this one has seen nothing: the model must
// outlast an idle period.
func (m *recentMax) age() {
	if m.current > 0 {
		*m = recentMax{previous: m.current}
	}
}
