package reliability

import (
	"math"
	"time"
)

// This file raises the Controller's rate after a round without congestion.

const (
	// In a round of n packets the rate grows by stepGain/√n of itself, and by at least minStep.
	// That is more than a fixed step for a large flow, and in proportion less than for a small one.
	stepGain = 0.18
	minStep  = 0.01
	// Where loss shows the path's limit, each try at it costs packets, so the growth for each
	// packet is bounded: by lossyStep, and by frugalStep on a path that has shown no queue,
	// such as a policed one, or for a light flow, whose events may not be resent.
	lossyStep  = 0.008
	frugalStep = 0.003
	// slowGrowth is the least growth in a second while there is no queue.
	slowGrowth = 0.04

	// After patientRounds without a queue, or well past the last limit, the step doubles in each
	// round, up to maxStep. For that, a round counts in full from fullRound packets or from
	// fullRoundTime. Within lossyPatience of a loss, it takes four times as many.
	patientRounds = 8
	fullRound     = 8
	fullRoundTime = 200 * time.Millisecond
	lossyPatience = 4 * time.Second
	maxStep       = 0.3

	// pastLimit is how far past the last limit the rate goes before slow start begins again.
	pastLimit = 1.35

	// maxLead is how far the rate may run ahead of the measured one, and lossyLead where that risks loss.
	maxLead   = 1.3
	lossyLead = 1.2
)

func (c *Controller) increase(now time.Duration, r *round) {
	b := &c.backoff
	c.phase = increasing
	if c.delay.queue() <= c.queueLimit()/3 {
		b.failures = 0
	}
	if b.cause == byLoss && c.lossWasRandom() {
		c.resume()
		return
	}
	if c.limitIsGone() {
		b.resumeRate = 0
		c.resume()
		return
	}
	c.noteLevelDelay(r)
	ceiling := c.rateCeiling()
	if c.rate >= ceiling || c.messages.inUse() && c.delay.queue() > c.queueLimit()/2 {
		return
	}
	took := now - r.start
	packets := c.rate * max(took, c.delay.rtt()).Seconds() / float64(c.packetSize)
	step, most := c.steps(now, packets)
	if c.loss.queued == 0 && !c.messages.inUse() { // packets are too few to pace a very slow flow's recovery
		step = max(step, slowGrowth*min(took.Seconds(), 2))
		most = max(most, 8*slowGrowth*min(took.Seconds(), 2))
	}
	c.noteQuiet(now, step, min(max(packets/fullRound, float64(took)/float64(fullRoundTime)), 1))
	rate := c.rate * (1 + min(step*math.Exp2(float64(b.doublings)), max(step, most)))
	if c.rate < b.share && rate > b.share { // the last limit is approached with care
		rate = min(rate, b.share*(1+step))
		b.quiet = min(b.quiet, patientRounds/2)
		b.doublings = 0
	}
	c.rate = min(rate, ceiling, maxRate)
}

// limitIsGone reports whether what caused the last backoff has passed, so that slow start
// should find the path's rate again: the rate is well past it, with neither queue nor loss.
// On a short path, one stall of a host looks like a queue, and a deep cut is soon tried again.
func (c *Controller) limitIsGone() bool {
	b := &c.backoff
	if b.limited && c.loss.queued == 0 && !c.loss.unexplained() && c.rate > 1.5*b.taken { // that was the application's rate, and not the path's
		return true
	}
	if c.loss.queued > 0 || c.meter.limited || b.quiet < 2 || c.messages.inUse() {
		return false
	}
	stall := c.delay.base < 2*schedulingDelay && b.cause == byDelay && !b.lossy && b.resumeRate > 2*c.rate
	// A larger flow gains as much by doubling its step, without slow start's bursts.
	small := bytesIn(c.delay.rtt(), c.rate) < 2*fullRound*int64(c.packetSize)
	return stall || small && b.quiet >= 3 && c.rate > pastLimit*b.share && c.meter.delivered() > (1+pastLimit)/2*b.share
}

// risksLoss reports whether going past the path's limit is likely to lose packets.
func (c *Controller) risksLoss() bool { return c.backoff.lossy || c.messages.inUse() }

// rateCeiling keeps the rate near one at which the path has been tried (RFC 7661).
func (c *Controller) rateCeiling() float64 {
	lead := maxLead
	if c.risksLoss() {
		lead = lossyLead
	} else if c.meter.limited && c.loss.queued == 0 && !c.loss.unexplained() { // so that a light flow's bursts leave quickly, unless they overflow a queue
		lead *= 1.5
	}
	onePacket := float64(c.packetSize) / max(c.delay.rtt(), 2*fullRoundTime).Seconds()
	return lead*c.meter.rate() + onePacket
}

// steps returns the growth for a round of so many packets, and the most that doubling may make of it.
func (c *Controller) steps(now time.Duration, packets float64) (step, most float64) {
	step = max(stepGain/math.Sqrt(max(packets, 1)), minStep)
	most = maxStep * min(packets/fullRound, 1)
	if c.risksLoss() {
		// A third is about what Reno gains, given our smaller backoff (RFC 9438 section 4.3).
		step = min(max(step/3, minStep*2/3), lossyStep*packets)
		noQueue := c.delay.highest-c.delay.lowest < c.delay.lowest/8+schedulingDelay
		if noQueue || now-c.limitedUntil < lossyPatience {
			step = min(step, frugalStep*packets)
		}
	}
	if c.messages.inUse() {
		return c.messageSteps(packets, step, most)
	}
	return step, most
}

// noteQuiet counts a part of a round toward doubling the step.
func (c *Controller) noteQuiet(now time.Duration, step, part float64) {
	b := &c.backoff
	patience := float32(patientRounds)
	if c.risksLoss() && now-b.at < lossyPatience {
		patience *= 4
	}
	passed := b.quiet >= 3 && c.rate > min(1+6*step, 1.1)*b.share || b.overshoot && b.quiet >= 2 && c.rate > b.share
	switch {
	case c.delay.queue() > c.quietLimit() || b.lossy && c.loss.unusual(c.meter.fates, 2):
		b.quiet = 0
		b.doublings = 0
	case b.quiet >= patience || passed:
		b.doublings = min(b.doublings+float32(part), 32)
	default:
		b.quiet += float32(part)
	}
}
