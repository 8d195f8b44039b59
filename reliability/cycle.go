package reliability

import "time"

// After startup the controller goes round drain, cruise and probe.
type phase uint8

const (
	startup phase = iota // double the rate each round until the path is full
	drain                // send slowly until the queue has gone
	cruise               // send just below the bandwidth
	probe                // send faster for a round, to see if there is more
	refresh              // empty the queue, to measure the delay again
)

const (
	startupGain    = 2
	probeGain      = 1.2
	lossyProbeGain = 1.125
	drainGain      = 0.75
	refreshGain    = 0.5
	// The bandwidth is a maximum of noisy samples, so cruising at all of it would build a queue.
	cruiseGain = 0.98

	startupPlateauRounds = 3 // rounds without growth that end startup
	maxDrainRounds       = 3 // a queue that outlasts these is not ours
	refreshRounds        = 2 // one to empty the queue and send past it, one to hear back

	// A cruise lasts a random number of rounds, so that flows probe apart.
	minCruiseRounds = 4
	maxCruiseRounds = 7

	// A probe that cost packets, ours and others', is repeated later and with a lower gain.
	lossyProbePause = 8
)

type cycle struct {
	target     float64 // the bandwidth that startup or a probe has to beat
	lastPace   float64 // the pacing rate of the round before
	phase      phase
	rounds     uint8 // left in this phase
	pause      uint8 // rounds added to the cruise
	successes  uint8 // probes in a row that found more bandwidth
	lossyProbe bool  // the last probe cost packets
	probed     bool  // this round's ACKs answer a probe
	inRecovery bool  // this round's ACKs answer packets sent before a backoff
}

// gain returns the pacing rate in units of the bandwidth.
func (y *cycle) gain() float64 {
	switch y.phase {
	case probe:
		if y.lossyProbe {
			return lossyProbeGain
		}
		// Successful probes in a row mean that the estimate is far too low.
		return min(probeGain+0.25*float64(max(y.successes, 1)-1), startupGain)
	case drain:
		return drainGain
	default:
		return cruiseGain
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
		// A probe succeeds if a fair part of what it adds gets through.
		y.target = c.bandwidth.get() * min(1+0.4*(y.gain()-1), 1.1)
		c.maxInFlight = min(int64(float64(c.maxInFlight)*y.gain())+c.packetSize, maxWindow)
	case refresh:
		y.rounds = refreshRounds
	}
}

// roundSample is what a round has measured.
type roundSample struct {
	rate float64
	loss lossLevel
	busy bool // the path set the rate, not the sender
}

func (c *Controller) endRound(now time.Duration) {
	r, y := &c.round, &c.cycle
	// A sender that leaves the path nearly empty measures its delay for free.
	light := r.limited && r.peak <= max(c.bdp()/2, initialPackets*c.packetSize)
	c.delay.endRound(now, r, light && c.delay.stale(now) || y.phase == refresh && y.rounds == 1)

	// Bytes lost at random took their share of the link, so they count.
	random, loss := c.loss.judge(r, max(c.packetSize, c.largestMessage), c.packetSize)
	// A rate above the one we sent at is noise, which the maximum would keep.
	pace := float64(c.PacingRate())
	v := roundSample{rate: min(r.rate(now, r.acked+random), max(pace, y.lastPace)), loss: loss}
	y.lastPace = pace
	// A sender held back by its data or its cap can only raise the estimate,
	// unless it sends enough to be the cause of a queue or of heavy loss.
	capped := c.rateCap > 0 && v.rate > 0.8*float64(c.rateCap)
	v.busy = !r.limited && !capped || !light && (loss == overflow || r.lost > r.acked/3 || c.delay.queued())
	if v.busy || v.rate > c.bandwidth.get() {
		c.bandwidth.observe(v.rate)
	}

	if y.phase == startup {
		c.stepStartup(v)
	} else {
		c.step(now, v)
	}
	c.largestMessage -= (c.largestMessage + 7) / 8
	r.next(now, c.inFlight)
}

// step moves the cycle on by one round.
func (c *Controller) step(now time.Duration, v roundSample) {
	y := &c.cycle
	probed, inRecovery := y.probed, y.inRecovery
	y.probed = false
	y.inRecovery = false

	if v.loss == overflow && v.busy && !inRecovery {
		c.backOff(v, probed)
	} else if v.loss >= raised && v.busy && !inRecovery && c.delay.queued() {
		c.reduceInFlight()
	}
	if probed {
		if v.loss < overflow && v.rate > y.target {
			y.successes = min(y.successes+1, 8)
			y.lossyProbe = false
			c.enter(probe)
			return
		}
		y.successes = 0
		y.lossyProbe = v.loss >= raised
		if y.lossyProbe {
			y.pause = lossyProbePause
		}
	}
	c.countDown(now, v)
}

// countDown ends a phase that has had its rounds.
func (c *Controller) countDown(now time.Duration, v roundSample) {
	y := &c.cycle
	if y.phase == cruise && c.delay.stale(now) {
		c.enter(refresh)
		return
	}
	switch y.phase {
	case probe:
		y.probed = true
		c.enter(drain)
	case drain, refresh:
		y.rounds--
		if y.rounds == 0 {
			c.enter(cruise)
		}
	case cruise:
		// A sender that is far from the bandwidth has no use for more.
		if !v.busy && v.rate < 0.75*c.bandwidth.get() {
			return
		}
		if y.pause > 0 {
			y.pause--
			if y.pause == 0 {
				c.bandwidth.age()
			}
			return
		}
		y.rounds--
		if y.rounds == 0 {
			c.enter(probe)
		}
	}
}
