package reliability

import (
	"math"
	"time"
)

// This file decides which of the Controller's losses are random, and which are congestion.

const (
	// Loss beyond the random is let pass up to lossTolerance, and up to unfilledTolerance
	// as long as the sender has not filled the path.
	lossTolerance     = 0.005
	unfilledTolerance = 0.07

	// Loss above testedLoss is put to a trial, in which it should lose trialLosses packets.
	testedLoss   = 0.04
	trialLosses  = 4
	longestTrial = 3 * time.Second
)

// countLoss notes a loss. follows says that the packet before was lost too.
func (c *Controller) countLoss(size int64, s Stamp, follows bool) {
	c.round.lost += size
	c.light.countLoss(s, max(c.packets(size), 1), follows)
	lost := float32(c.packets(size))
	switch {
	case !c.messages.inUse():
		lost = c.run.add(s.at, lost, follows)
	case !c.backoff.covers(s.at):
		c.messages.lostInARow += lost
	}
	c.countFate(0, float64(lost), s)
}

// retractLoss takes back the loss of bytes that have arrived after all.
func (c *Controller) retractLoss(size int64, s Stamp) {
	c.round.lost = max(c.round.lost-size, 0)
	c.light.observe(s, 0, -max(c.packets(size), 1))
	c.countFate(0, -c.packets(size), s)
}

// countFate passes acknowledged and lost packets to the backoff that they preceded, or else
// to the model of loss.
func (c *Controller) countFate(acked, lost float64, s Stamp) {
	c.round.fates.add(acked, lost)
	if c.backoff.covers(s.at) {
		c.backoff.before.add(acked, lost)
		return
	}
	if s.belowRate {
		c.backoff.trial.add(acked, lost)
	}
	// Where a queue comes before loss, its absence is evidence at any rate.
	if (s.belowRate || c.phase == increasing && c.loss.queued == 0 && c.sawQueue()) && c.ackMetNoQueue() {
		c.loss.learn(acked, lost)
	}
	c.loss.observe(acked, lost, c.tolerance(s), c.packets(c.round.peak))
}

// tolerance returns the share of packets that may be lost on top of the random loss.
func (c *Controller) tolerance(s Stamp) float64 {
	switch {
	case c.phase != slowStart && (!s.limited || c.backoff.lossy):
		return lossTolerance
	case c.messages.inUse(): // what 2% of lost packets make of messages
		ofMessages := 1 - math.Pow(0.98, float64(c.messages.size/max(c.packetSize, 1)))
		return min(max(unfilledTolerance, ofMessages), maxExtremeLoss-0.1)
	}
	return unfilledTolerance
}

// belowRate reports whether the loss of a packet sent now would not be our own doing.
func (c *Controller) belowRate() bool {
	if c.phase == slowStart {
		return false
	}
	safe := safeShare * c.backoff.share
	if c.backoff.cause == byLoss { // no queue has shown that the path carries what it loses
		safe *= 1 - c.loss.random()
	}
	return c.phase == draining || c.rate <= safe || c.meter.rate() < safe/2
}

// metNoQueue reports whether a delay lies at the foot of those that the path has shown. Behind
// a full queue, delays lie at the top, however close together they are.
func (c *Controller) metNoQueue(delay time.Duration) bool {
	d := &c.delay
	foot := max((d.highest-d.lowest)/4, c.asJitter(timerSlack/2+c.packetTime()/16+d.noise/2))
	return delay-d.lowest <= min(foot, c.emptyLimit())
}

// ackMetNoQueue is metNoQueue for the last ACK, a single sample that jitter may have lifted.
func (c *Controller) ackMetNoQueue() bool {
	if c.loss.queued > 0 {
		return c.metNoQueue(c.delay.last)
	}
	return c.metNoQueue(c.delay.last - c.asJitter(2*c.delay.jitter+c.packetTime()/2))
}

// asJitter bounds an allowance for jitter. To a flow of few packets, the swings of a shared
// queue look like jitter too.
func (c *Controller) asJitter(d time.Duration) time.Duration {
	return min(d, c.delay.lowest/8+timerSlack)
}

func (c *Controller) evidence(r *round) roundEvidence {
	d := &c.delay
	return roundEvidence{
		empty: c.metNoQueue(d.round), atLowest: d.round-d.lowest <= timerSlack*3/4+d.jitter/4,
		sawQueue: c.sawQueue(), limited: r.limited, messages: c.messages.inUse(),
	}
}

// inTrial reports whether the rate must stay below what really arrived before a backoff. It
// stays there for long enough to test the loss: random loss goes on, and a policer's stops.
func (c *Controller) inTrial() bool {
	b := &c.backoff
	tested := max(b.random, float32(b.loss())*3/4)
	if b.cause != byLoss || tested <= testedLoss {
		return false
	}
	if b.trial.lost >= trialLosses {
		c.loss.noteTrial(b.trial)
		return false
	}
	needed := float32(trialLosses)
	if b.random == 0 && b.trial.lost == 0 { // there is no estimate to disprove
		needed /= 2
	}
	if b.trial.total()*tested < needed && c.round.start-b.at < max(longestTrial, 8*c.delay.rtt()) {
		b.drainGain = c.trialGain(b.random)
		return true
	}
	b.lossEnded = c.loss.heavyTrials >= lastingTrials && b.trial.lost < b.trial.total()*tested/2
	c.loss.noteTrial(b.trial)
	if b.trial.lost < b.trial.total()*b.random/4 {
		c.loss.forget()
		b.random = 0
		c.followBackoff()
	}
	return false
}

// trialGain takes the random loss out of the rate for a trial. Without a queue to measure by,
// the delivered rate is less sure, and the trial goes lower.
func (c *Controller) trialGain(random float32) float32 {
	if c.sawQueue() {
		return 1 - random
	}
	return (1 - random) * (1 - random)
}

// lossWasRandom reports whether the loss that caused the last backoff has proved harmless.
func (c *Controller) lossWasRandom() bool {
	b := &c.backoff
	loss, random, known := b.loss(), c.loss.random(), float64(b.random)
	reordering := b.before.lost < 0.5
	isolated := b.noQueue && b.before.lost < 2.5 && b.before.total() > 50
	usual := known > lossTolerance/2 && loss <= 2*random+lossTolerance
	wentOn := b.trial.lost >= trialLosses && float64(b.trial.lost/b.trial.total()) > loss*2/3 && random > loss/3
	explained := random-known > max((loss-known)/2, 0.02)
	believable := loss <= float64(c.loss.ceiling)+0.05
	return b.lossEnded || believable && (reordering || isolated || usual || wentOn || explained)
}
