package reliability

import (
	"math"
	"time"
)

// recentMax is the highest value seen in this probing cycle and the last.
type recentMax struct{ current, previous float64 }

func (m *recentMax) get() float64      { return max(m.current, m.previous) }
func (m *recentMax) observe(v float64) { m.current = max(m.current, v) }
func (m *recentMax) age()              { *m = recentMax{previous: m.current} }
func (m *recentMax) limit(v float64)   { *m = recentMax{min(m.current, v), min(m.previous, v)} }

const (
	// The base delay is measured again if nothing has confirmed it for this
	// long, and for this many round trips.
	baseLifetime       = 10 * time.Second
	baseLifetimeRounds = 50
)

// delayModel estimates how long a packet stays in flight when the queue is
// empty. That is the lowest mean of a round, not the lowest sample: with jitter
// or delayed ACKs, a window sized by the luckiest packet would starve the link.
type delayModel struct {
	base      time.Duration // 0 until a round has ended
	confirmed time.Duration // when a round last came close to base
	mean      time.Duration // of the last round
	last      time.Duration // the last sample
	jitter    time.Duration // the mean difference between samples in a row
	hint      time.Duration
	samples   uint8 // in jitter, up to its memory
}

// rtt returns the best guess at the base delay.
func (m *delayModel) rtt() time.Duration {
	switch {
	case m.base > 0:
		return m.base
	case m.last > 0:
		return m.last
	case m.hint > 0:
		return m.hint
	}
	return initialRTT
}

func (m *delayModel) observe(sample time.Duration) {
	if m.last > 0 {
		m.samples = min(m.samples+1, 16)
		m.jitter += ((sample - m.last).Abs() - m.jitter) / time.Duration(m.samples)
	}
	m.last = max(sample, 1)
}

// endRound takes a round's samples. With replace, they overrule the base.
func (m *delayModel) endRound(now time.Duration, r *round, replace bool) {
	if r.delays == 0 {
		return
	}
	m.mean = r.delaySum / time.Duration(r.delays)
	// A mean of few samples may be low by luck, so add its likely error.
	bound := max(m.mean+time.Duration(2*float64(m.jitter)/math.Sqrt(float64(r.delays))), 1)
	if replace || m.base == 0 || bound < m.base {
		m.base = bound
	}
	if m.mean <= m.base+m.base/16+timerSlack {
		m.confirmed = now
	}
}

// queued reports whether the last round met a queue.
func (m *delayModel) queued() bool { return m.mean > m.base+m.base/4+hostDelay }

// rising reports whether the last packet met a queue. It knows a round before queued does.
func (m *delayModel) rising() bool {
	return m.base > 0 && m.last > m.base+m.base/8+hostDelay+3*m.jitter
}

// stale reports whether the base is in doubt. That comes soon if the delay is
// more than our own window could cause: the route may have changed.
func (m *delayModel) stale(now time.Duration) bool {
	if m.mean > 3*m.base+4*hostDelay {
		return now-m.confirmed > 8*m.mean
	}
	return now-m.confirmed > max(baseLifetime, baseLifetimeRounds*m.base)
}

const (
	// The most loss that can pass for random: of packets, and of messages that
	// are lost whole with any one of their packets.
	maxRandomLoss        = 0.2
	maxRandomMessageLoss = 0.6

	// lossTolerance is the share that may be lost on top, with no reaction.
	lossTolerance = 0.02
)

// lossModel estimates the share of bytes that the path loses whatever we do.
// It sees only packets sent below the bandwidth, so that loss from a queue that
// we overfill cannot pass for random and be answered by sending more.
type lossModel struct {
	lost, total int64 // bytes sent gently

	// Loss beyond the expected, and its variance, in packets. They add up over
	// rounds in a row, because on a slow path one round proves nothing.
	surplus, variance float64
}

func (m *lossModel) observe(acked, lost int64) {
	m.lost += lost
	m.total += acked + lost
}

func (m *lossModel) age() { m.lost, m.total = m.lost-m.lost/8, m.total-m.total/8 }

// judge splits a round's loss. It returns the bytes that chance explains, and
// whether the rest is too much to be bad luck. Loss strikes unit bytes at a time.
func (m *lossModel) judge(r *round, unit, packetSize int64) (random int64, overflow bool) {
	u := float64(unit)
	most := min(maxRandomLoss*u/float64(packetSize), maxRandomMessageLoss)
	lost, total := float64(m.lost)/u, float64(m.total)/u

	// While evidence is scant, neither make up for loss nor take fright at it.
	low := min(lost/(total+4), most)
	high := min((lost+10*most)/(total+10), most)

	packets := float64(r.acked+r.lost) / u
	m.surplus += float64(r.lost)/u - (high+lossTolerance)*packets
	m.variance += high * (1 - high) * packets
	overflow = m.surplus > 3*math.Sqrt(m.variance)+1
	if overflow || m.surplus <= 0 {
		m.surplus, m.variance = 0, 0
	}
	return min(r.lost, int64(float64(r.acked)*low/(1-low))), overflow
}

// retract takes back bytes that were thought lost.
func (m *lossModel) retract(size int64) { m.observe(0, -min(size, m.lost)) }
