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

	delaySum time.Duration
	delays   int64

	fresh      int64 // acknowledged since the last Update
	burstStart time.Duration
	burstAcked int64

	open    bool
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
// jitter the first such is early, so a round also lasts the usual delay.
func (r *round) over(now, delay time.Duration) bool {
	return r.open && r.lastSent >= r.start && now-r.start >= max(delay, hostDelay)
}

// next begins the following round.
func (r *round) next(now time.Duration, inFlight int64) {
	*r = round{open: inFlight > 0, start: now, burstStart: now, firstSent: r.lastSent, peak: inFlight}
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
		r.burstStart, r.burstAcked, expected = now, 0, 0
	}
	r.burstAcked += r.fresh
	r.fresh = 0
	return r.burstAcked - expected
}
