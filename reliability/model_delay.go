package reliability

import (
	"cmp"
	"math"
	"time"
)

const (
	// maxSpread bounds how long the window waits for ACKs that come in bunches.
	maxSpread = 300 * time.Millisecond
	// maxTick is the step of the coarsest clock that we allow for.
	maxTick = 20 * time.Millisecond
	// lowestMemory is about how long a delay that we cannot remove takes to pass for the path's own.
	lowestMemory = 30 * time.Second
)

// delayModel tells a standing queue from the path's own delay. It goes by the lowest sample
// of each round, which late ACKs, bursts and a short spike leave alone (RFC 8289 section 3.1).
type delayModel struct {
	base         time.Duration // the lowest since the last rebase, or 0 until a round has ended
	lowest       time.Duration // the same over a longer time
	highest      time.Duration // the highest that two rounds in a row have met, over that time
	round        time.Duration // the lowest of the last round
	before       time.Duration // and of the one before
	spread       time.Duration // how far the samples of a round lie above its lowest
	noise        time.Duration // how far jitter may have lifted the last round's lowest
	last         time.Duration // the lowest of the last ACK
	jitter       time.Duration // the mean difference between those of ACKs in a row
	hint         time.Duration // a round trip measured by other means
	small        time.Duration // the lowest of small packets before the first full one, until a rebase
	held         time.Duration // how long the peer has lately held ACKs, which samples leave out
	tick, seenAt time.Duration // the smallest step that the clock has taken, and its last reading
	pending      time.Duration // the lowest sample of the ACK at hand
	acks         uint8         // in the mean of the jitter
	sawFull      bool
	stale        bool // the base is that of smaller packets, until the round ends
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

// noteTime finds the step of a coarse clock, by which any sample may be wrong.
func (m *delayModel) noteTime(now time.Duration) {
	step := now - m.seenAt
	if step <= 0 {
		return
	}
	m.seenAt = now
	if m.tick > 0 && step > m.tick && step < 8*m.tick { // as in Euclid's algorithm
		if rest := (step - step.Round(m.tick)).Abs(); rest > m.tick/8 {
			step = rest
		}
	}
	m.tick = min(cmp.Or(m.tick, step), step)
}

// sample takes the delay of some packets. On a slow link, a small packet is faster than a
// full one can be, so only full ones set the base once there are any.
func (m *delayModel) sample(delay time.Duration, full bool, r *round) {
	delay = max(delay, 1)
	switch {
	case full && !m.sawFull:
		m.sawFull = true
		m.stale = true
		m.last = 0
		m.pending = 0
		r.delays = 0
	case full:
	case m.sawFull:
		delay = max(delay, m.base)
		if m.stale {
			delay = max(delay, m.last, m.pending)
		}
	default:
		m.small = min(cmp.Or(m.small, delay), delay)
	}
	m.pending = min(cmp.Or(m.pending, delay), delay)
	r.addDelay(delay)
}

// packetsGrew notes that a full packet will take longer than those measured so far.
func (m *delayModel) packetsGrew() {
	if m.sawFull {
		m.sawFull = false
		m.small = m.lowest
	}
}

// endAck takes the lowest sample of an ACK as a measure of jitter.
func (m *delayModel) endAck(r *round) {
	if m.pending == 0 {
		return
	}
	if m.last > 0 {
		m.acks = min(m.acks+1, 16)
		// A single leap is a change of the path, and no jitter.
		m.jitter += (min((m.pending-m.last).Abs(), 4*m.jitter+m.rtt()/4) - m.jitter) / time.Duration(m.acks+2)
	}
	m.last = m.pending
	m.pending = 0
	r.acks++
}

func (m *delayModel) endRound(now time.Duration, r *round) {
	if r.delays == 0 {
		return
	}
	if m.stale {
		m.stale = false
		m.base = 0
		m.lowest = 0
		m.highest = 0
		m.round = 0
	}
	m.before = m.round
	m.round = max(r.minDelay, 1)
	m.noise = time.Duration(5 * float64(m.jitter) / math.Sqrt(float64(r.acks+2)))
	if m.tick <= maxTick {
		m.noise += m.tick
	}
	if m.base == 0 || m.round < m.base {
		m.base = m.round
	}
	if m.lowest == 0 || m.base < m.lowest {
		m.lowest = m.base
	}
	fade := min(float64(now-r.start)/float64(lowestMemory), 1)
	m.lowest += time.Duration(float64(m.base-m.lowest) * fade)
	m.highest = max(min(m.round, m.before), m.lowest, m.highest-time.Duration(float64(m.highest-m.lowest)*fade))
	// A queue that grows or shrinks also spreads the samples, so the spread follows slowly.
	spread := min(r.maxDelay-r.minDelay, 2*m.spread+m.base/4+schedulingDelay, maxSpread)
	m.spread += (spread - m.spread) / 4
}

// boundBase corrects a base that was measured behind a queue. A full packet takes no
// longer than a small one did, plus its time on the link and the wait for its ACK.
func (m *delayModel) boundBase(packetTime time.Duration) {
	if m.small > 0 && m.base > 0 {
		m.base = min(m.base, m.small+2*packetTime+schedulingDelay+m.noise)
		m.lowest = min(m.lowest, m.base)
	}
}

// queue returns the delay that the last round met on top of the base.
func (m *delayModel) queue() time.Duration { return m.round - m.base }

// growth returns by how much the queue has grown in the last round.
func (m *delayModel) growth() time.Duration {
	if m.before == 0 {
		return 0
	}
	return max(m.round-m.before, 0)
}

// rebase takes the present delay for the base. With newRoute it is the path's own.
func (m *delayModel) rebase(newRoute bool) {
	m.base = m.round
	m.small = 0
	if newRoute {
		m.lowest = m.round
		m.highest = m.round
	}
}
