package reliability

import "time"

// After startup the controller goes round drain, cruise and probe.
type phase uint8

const (
	startup phase = iota // double the rate each round until the path is full
	drain                // send slowly until the queue has gone
	cruise               // send at the bandwidth
	probe                // send faster for a round, to see if there is more
	refresh              // empty the queue, to measure the delay again
)

const (
	startupGain = 2
	probeGain   = 1.25
	drainGain   = 0.75
	refreshGain = 0.5

	startupPatience = 3 // rounds without growth that end startup
	maxDrainRounds  = 3 // a queue that outlasts these is not ours
	refreshRounds   = 3 // to empty the queue, to send past it, and to hear back

	// A cruise lasts a random number of rounds, so that flows probe apart.
	minCruiseRounds = 6
	maxCruiseRounds = 10

	// A probe that cost packets, ours and others', is not repeated so soon.
	lossyProbePause = 8

	// backoff is the most that one overflow takes from the model.
	backoff = 0.7
	// yieldGain is what slight loss from a long queue leaves of the flight.
	yieldGain = 0.85
)

type cycle struct {
	mark   float64 // the bandwidth that startup or a probe has to beat
	phase  phase
	rounds uint8 // left in this phase
	pause  uint8 // rounds added to the cruise
	wins   uint8 // probes in a row that found more bandwidth
	probed bool  // this round's ACKs answer a probe
	calm   bool  // this round's ACKs answer packets sent before a backoff
}

// gain returns the pacing rate in units of the bandwidth.
func (y *cycle) gain() float64 {
	switch y.phase {
	case probe:
		// Wins in a row mean that the estimate is far too low.
		return min(probeGain+0.25*float64(max(y.wins, 1)-1), startupGain)
	case drain:
		return drainGain
	default:
		return 1
	}
}

func (c *Controller) enter(p phase) {
	y := &c.cycle
	y.phase = p
	switch p {
	case drain:
		y.rounds = maxDrainRounds
	case cruise:
		c.random = c.random*6364136223846793005 + 1442695040888963407 // Knuth's MMIX generator
		y.rounds = minCruiseRounds + uint8((c.random>>33)%(maxCruiseRounds-minCruiseRounds+1))
	case probe:
		c.bandwidth.age()
		c.burst.age()
		c.loss.age()
		y.mark = c.bandwidth.get()
		c.ceiling = min(int64(float64(c.ceiling)*y.gain())+c.packetSize, maxWindow)
	case refresh:
		y.rounds = refreshRounds
	}
}

// verdict is what a round has shown.
type verdict struct {
	rate     float64
	overflow bool // more was lost than chance explains
	excess   bool // more was lost than usual
	busy     bool // the path set the rate, not the sender
}

func (c *Controller) endRound(now time.Duration) {
	r, y := &c.round, &c.cycle
	// A sender that leaves the path nearly empty measures its delay for free.
	light := r.limited && r.peak <= max(c.bdp()/2, initialPackets*c.packetSize)
	c.delay.endRound(now, r, light && c.delay.stale(now) || y.phase == refresh && y.rounds == 1)

	random, overflow := c.loss.judge(r, max(c.packetSize, c.oversize), c.packetSize)
	// Bytes lost at random took their share of the link, so they count.
	v := verdict{rate: r.rate(now, r.acked+random), overflow: overflow, excess: r.lost > 2*random}
	capped := c.rateCap > 0 && v.rate > 0.8*float64(c.rateCap)
	v.busy = !r.limited && !capped || !light && (overflow || r.lost > r.acked/3 || c.delay.queued())
	if v.busy || v.rate > c.bandwidth.get() {
		c.bandwidth.observe(v.rate)
	}

	if y.phase == startup {
		c.stepStartup(v)
	} else {
		c.step(now, v)
	}
	c.oversize -= (c.oversize + 7) / 8
	r.next(now, c.inFlight)
}

// stepStartup ends startup once the bandwidth has stopped growing: at once if
// the queue shows why, and else after a few rounds.
func (c *Controller) stepStartup(v verdict) {
	y := &c.cycle
	// The first flight is not paced, so its loss shows a short queue, not a full link.
	v.overflow = v.overflow && c.startWindow > 2*initialPackets*c.packetSize
	if bandwidth := c.bandwidth.get(); bandwidth >= 1.25*y.mark {
		y.mark, y.rounds = bandwidth, 0
		if !v.overflow {
			return
		}
	}
	if !v.busy {
		return
	}
	y.rounds++
	if y.rounds >= startupPatience || v.overflow || c.delay.queued() {
		y.calm = true
		c.enter(drain)
	}
}

// step moves the cycle on by one round.
func (c *Controller) step(now time.Duration, v verdict) {
	y := &c.cycle
	probed, calm := y.probed, y.calm
	y.probed, y.calm = false, false

	if v.overflow && v.busy && !calm {
		c.backOff(v, probed)
	} else if v.excess && v.busy && !calm && c.delay.queued() {
		c.yield()
	}
	if probed {
		if !v.overflow && v.rate > y.mark*1.1 {
			y.wins = min(y.wins+1, 8)
			c.enter(probe)
			return
		}
		y.wins = 0
		if v.excess {
			y.pause = lossyProbePause
		}
	}

	if y.phase == cruise && c.delay.stale(now) {
		c.enter(refresh)
		return
	}
	switch y.phase {
	case probe:
		y.probed = true
		c.enter(drain)
	case drain, refresh:
		if y.rounds--; y.rounds == 0 {
			c.enter(cruise)
		}
	case cruise:
		// Only busy rounds count, so that the model outlives a quiet spell.
		if !v.busy {
			return
		}
		if y.pause > 0 {
			y.pause--
		} else if y.rounds--; y.rounds == 0 {
			c.enter(probe)
		}
	}
}

// backOff answers an overflow. If a probe caused it, the queue is short. If not,
// the path has shrunk as well.
func (c *Controller) backOff(v verdict, probed bool) {
	r := &c.round
	c.cycle.calm = true
	if !probed {
		c.bandwidth.limit(max(v.rate, backoff*c.bandwidth.get()))
	}
	held := float64(r.peak) * max(float64(r.acked)/float64(r.acked+r.lost), backoff)
	c.ceiling = max(min(c.ceiling, int64(held)), c.bdp(), minPackets*c.packetSize)
}

// stalled answers a timeout that passed without any ACK. Messages of several
// packets are lost whole, so that a small overload can silence all feedback.
func (c *Controller) stalled() {
	switch bandwidth := c.bandwidth.get(); {
	case c.oversize == 0:
	case bandwidth == 0:
		c.startWindow = max(c.startWindow/2, minPackets*c.packetSize)
	case c.cycle.phase == startup:
		c.enter(drain)
	default:
		c.bandwidth.limit(backoff * bandwidth)
	}
}

// yield answers slight loss from a long queue. Flows that go by loss have just
// slowed down, and would starve if we took all the room that they leave.
func (c *Controller) yield() {
	c.cycle.calm = true
	c.ceiling = max(min(c.ceiling, int64(yieldGain*float64(c.round.peak))), c.drained(), minPackets*c.packetSize)
}
