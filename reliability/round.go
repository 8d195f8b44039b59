package reliability

import "time"

// minRound is the shortest round. Less than that measures the hosts, and not the path.
const minRound = 2 * schedulingDelay

// round measures about one round trip. The ACKs of one round answer the packets
// of the round before. The controller judges delay by whole rounds, because single
// ACKs say little on a path with jitter.
type round struct {
	start               time.Duration
	firstSent, lastSent time.Duration // when the packets acknowledged had left
	acked, lost         int64
	fates               tally // the same in packets, as the model of loss counts them
	peak                int64 // the most bytes in flight
	minDelay, maxDelay  time.Duration
	delays, acks        int32

	open    bool
	limited bool
}

func (r *round) addAcked(size int64, s Stamp) {
	r.acked += size
	r.lastSent = max(r.lastSent, s.at)
	r.limited = r.limited || s.limited
}

func (r *round) addDelay(d time.Duration) {
	if r.delays == 0 || d < r.minDelay {
		r.minDelay = d
	}
	r.maxDelay = max(r.maxDelay, d)
	r.delays++
}

// over reports whether a packet of this round has been acknowledged.
func (r *round) over(now time.Duration) bool {
	return r.open && r.acked > 0 && r.lastSent >= r.start && now-r.start >= minRound
}

// A tally counts packets by their fate.
type tally struct{ acked, lost float32 }

func (t *tally) add(acked, lost float64) {
	t.acked += float32(acked)
	t.lost = max(t.lost+float32(lost), 0)
}

func (t *tally) total() float32 { return t.acked + t.lost }

// meterMemory is about how many packets a rateMeter remembers beyond the last round.
const meterMemory = 12

// peakDecay is what one round leaves of the peak.
const peakDecay = 0.98

// rateMeter measures the rate at which packets are acknowledged or found lost.
type rateMeter struct {
	bytes, acked, seconds float32
	fates                 tally
	last                  float64 // the rate of the last round alone
	peak                  float32 // the highest recent rate of acknowledged bytes
	limited               bool    // the sender was short of data in the last round
}

// add takes a round that ends now. It counts the longer of the time that it took to send
// the packets and to have them acknowledged, since ACKs can bunch up.
func (m *rateMeter) add(r *round, now time.Duration, memory int64) {
	bytes, seconds := float32(r.acked+r.lost), float32(max(now-r.start, r.lastSent-r.firstSent).Seconds())
	keep := max(0, 1-bytes/float32(memory))
	m.bytes = keep*m.bytes + bytes
	m.acked = keep*m.acked + float32(r.acked)
	m.seconds = keep*m.seconds + seconds
	m.fates = tally{keep*m.fates.acked + r.fates.acked, keep*m.fates.lost + r.fates.lost}
	m.last = float64(bytes / seconds)
	m.peak = max(m.acked/m.seconds, peakDecay*m.peak)
	m.limited = r.limited
}

func (m *rateMeter) rate() float64 {
	if m.seconds == 0 {
		return 0
	}
	return float64(m.bytes / m.seconds)
}

// delivered returns the rate of acknowledged bytes alone.
func (m *rateMeter) delivered() float64 {
	if m.seconds == 0 {
		return 0
	}
	return float64(m.acked) / float64(m.seconds)
}
