package reliability

import (
	"math"
	"time"
)

const (
	// The base delay is measured again if nothing has confirmed it for this
	// long, and for this many round trips. Flows that share a link must measure
	// often, because one that took the others' queue for the path's delay claims
	// more than its share.
	baseLifetime       = 3 * time.Second
	baseLifetimeRounds = 30
)

// delayModel estimates how long a packet stays in flight when the queue is
// empty. That is the lowest mean of a round, not the lowest sample: with jitter
// or delayed ACKs, a window sized by the luckiest packet would starve the link.
type delayModel struct {
	base      time.Duration // 0 until a round has ended
	confirmed time.Duration // when a round last came close to base
	trusted   time.Duration // until when that counts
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
	// A base that includes a standing queue confirms itself, so it is trusted
	// only for a while, and the first one not at all.
	if replace {
		m.trusted = now + 2*m.lifetime()
	}
	if replace || m.confirmed == 0 || now < m.trusted && m.mean <= m.base+m.base/16+timerSlack {
		m.confirmed = now
	}
}

// queued reports whether the last round met a queue.
func (m *delayModel) queued() bool { return m.mean > m.base+m.base/4+schedulingDelay }

// rising reports whether the last packet met a queue. It knows a round before queued does.
func (m *delayModel) rising() bool {
	return m.base > 0 && m.last > m.base+m.base/8+schedulingDelay+3*m.jitter
}

// stale reports whether the base is in doubt. That comes soon if the delay is
// more than our own window could cause: the route may have changed.
func (m *delayModel) stale(now time.Duration) bool {
	if m.mean > 3*m.base+4*schedulingDelay {
		return now-m.confirmed > 8*m.mean
	}
	return now-m.confirmed > m.lifetime()
}

func (m *delayModel) lifetime() time.Duration { return max(baseLifetime, baseLifetimeRounds*m.base) }
