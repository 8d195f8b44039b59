package reliability

import (
	"math"
	"time"
)

// This file cuts the Controller's rate when the path is congested.

const (
	// What a backoff leaves of the delivered rate. A queue or a mark comes before any harm.
	// Loss is answered more firmly, since other flows halve at it.
	delayGain = 0.95
	lossGain  = 0.87
	// safeShare is the part of the delivered rate below which our packets overfill nothing.
	safeShare = 0.92
	// reverseQueue is how far the peer's queue may go beyond one round trip and two of its packets.
	reverseQueue = 30 * time.Millisecond
	// minDrainGain is the least that is left of the rate while a queue drains.
	minDrainGain = 0.5
)

// A cause is what has shown congestion.
type cause uint8

const (
	byDelay cause = iota + 1
	byLoss
	byMark
)

// backoff is the last answer to congestion, and what has followed it. Rates are in bytes a second.
type backoff struct {
	at  time.Duration // when the packets that we send begin to meet less congestion
	rtt time.Duration // the highest around that time

	allowed   float64 // the rate before the backoff
	taken     float64 // the rate at which packets were then acknowledged or lost
	delivered float64 // and acknowledged, once a round has passed
	share     float64 // what the path is taken to carry for us
	// resumeRate is the rate before this backoff and those that it followed closely. It is
	// zero if that was slow start.
	resumeRate float64

	before    tally   // packets that had left before it
	trial     tally   // and those that have since left below the path's rate
	random    float32 // the random loss, as it was known then
	drainGain float32
	quiet     float32 // rounds since then without a queue
	doublings float32 // of the step

	cause     cause
	level     uint8 // rounds in a row since then with a queue that did not grow
	failures  uint8 // backoffs in a row that did not shorten the queue
	overshoot bool  // it ended a growth so fast that any queue may have overflowed
	lossy     bool  // the path drops or marks packets before its queue reaches our limit
	noQueue   bool  // the last ACK before it showed none
	lossEnded bool  // heavy loss outlasted many backoffs, and has now stopped, perhaps by itself
	limited   bool  // the sender was short of data, so share is not the path's limit
	reverse   bool  // the queue may be in the other direction
	drained   bool  // a round has passed
}

// covers reports whether a packet left before the backoff, so that its fate calls for no other.
func (b *backoff) covers(sentAt time.Duration) bool { return b.cause != 0 && sentAt < b.at }

// loss returns the share that was lost before the backoff. While few packets are known, it errs low.
func (b *backoff) loss() float64 { return float64(b.before.lost / (b.before.total() + 4)) }

// marked answers ECN marks on packets that left at sentAt (RFC 3168 section 6.1.2).
func (c *Controller) marked(now, sentAt time.Duration) {
	if !c.backoff.covers(sentAt) && c.phase != draining {
		c.backOff(now, byMark)
	}
}

// backOff cuts the rate to below what the path delivers, and for one round by as much more
// as empties the queue.
func (c *Controller) backOff(now time.Duration, why cause) {
	d := &c.delay
	queue := max(d.queue(), min(d.last-d.base-2*d.jitter, 2*d.base+c.queueLimit())) // by the latest news
	b := c.nextBackoff()
	b.cause = why
	b.rtt = d.round
	b.at = now + d.rtt()/4 + min(queue, c.queueLimit()) + timeFor(int64(c.messages.size), c.steadyRate())
	b.noQueue = c.ackMetNoQueue()
	b.before = c.round.fates
	b.before.add(float64(c.meter.fates.acked), float64(c.meter.fates.lost))
	if c.round.open && c.round.acked > 0 && c.packets(c.round.acked+c.round.lost) >= 2*minPackets && now-c.round.start > d.rtt()/2 {
		c.measure(now, &c.round)
	}
	b.taken = c.takenRate(b.allowed)
	b.limited = c.meter.limited

	b.drainGain = 1
	if queue > c.queueLimit()/3 || why == byMark {
		b.drainGain = c.drainGain(&b, queue)
	}
	if why == byLoss { // see inTrial
		b.drainGain = min(b.drainGain, c.trialGain(b.random))
	}
	b.reverse = why == byDelay && c.queueMayBeReverse(queue)
	if b.reverse {
		b.drainGain = max(b.drainGain, lossGain)
	} else {
		c.best *= delayGain
	}
	c.backoff = b
	c.phase = draining
	c.light.doubt(now)
	c.round = round{open: true, start: now, firstSent: max(c.round.firstSent, c.round.lastSent), peak: c.inFlight}
	c.loss.restart()
	c.followBackoff()
}

// queueMayBeReverse reports whether a queue may be that of the peer's data, in which our ACKs
// wait. Slowing down would not shorten it, so we keep to what the path has delivered. The peer
// holds its queue to a few of its packets, and a longer one is ours after all.
func (c *Controller) queueMayBeReverse(queue time.Duration) bool {
	if c.inbound < 1 {
		return false
	}
	peerPacket := time.Duration(3 * float64(max(c.delay.round, minRound)) / float64(c.inbound))
	return queue+c.delay.base-c.delay.lowest <= c.delay.lowest+reverseQueue+2*peerPacket
}

// drainGain returns what may be left of the rate for one round, if that is to empty a queue.
func (c *Controller) drainGain(b *backoff, queue time.Duration) float32 {
	d := &c.delay
	round := float64(max(d.round, minRound))
	// The queue has gone on growing for the round trip that the news has taken, but a leap
	// that our rate does not explain was a stall. The backoff's own cut drains some.
	growth := min(d.growth(), time.Duration(round*min(b.allowed/b.taken-1, 1)))
	excess := max(queue, d.queue()+growth) + c.packetTime()/2
	return float32(min(max(2-delayGain-float64(excess)/round, minDrainGain), 1))
}

// nextBackoff returns a backoff with what it inherits. Backoffs in a row are undone together.
func (c *Controller) nextBackoff() backoff {
	old, rate := &c.backoff, c.steadyRate()
	b := backoff{allowed: rate, resumeRate: rate, failures: old.failures, random: float32(c.loss.random())}
	b.overshoot = old.doublings >= 3 && !c.messages.inUse()
	switch {
	case c.phase == slowStart:
		b.allowed *= float64(c.Window()) / float64(max(c.startWindow, 1))
		b.overshoot = true
		b.resumeRate = 0
		c.emptyRate = 0
	case old.lossy && old.cause != byLoss: // a queue that overflowed called for that one
	case c.phase == checking || old.failures > 0 || old.cause == byLoss && old.quiet < 2 && c.rate < old.share:
		b.resumeRate = old.resumeRate
		b.random = old.random
	}
	return b
}

// takenRate returns the rate at which the path takes our packets, lost ones included.
func (c *Controller) takenRate(allowed float64) float64 {
	measured := c.meter.rate()
	switch {
	case measured == 0:
		return allowed
	case c.meter.limited: // one such round says little
		measured = max(measured, safeShare*float64(c.meter.peak))
	case c.delay.queue() > c.delay.base/2+c.queueLimit(): // the path has shrunk, and the meter's memory is too long
		measured = min(measured, max(c.meter.last, measured/2))
	case c.phase == slowStart:
	case c.messages.inUse() && c.phase == increasing: // a message that is lost unnoticed leaves a gap
		measured = max(measured, safeShare*allowed)
	default: // a sender that is paced at its rate is far below that only by the meter's error
		measured = max(measured, allowed/(maxLead*1.1))
	}
	return min(allowed, measured)
}

// followBackoff sets the rate by what is known so far of the packets that left before the backoff.
func (c *Controller) followBackoff() {
	b := &c.backoff
	random := max(float64(b.random), c.loss.random())
	carried := min((1-b.loss())/(1-random), 1)
	if c.messages.inUse() { // a message is lost with any one of its packets
		carried = math.Sqrt(carried)
	}
	b.share = max(b.taken*carried, min(b.delivered, b.allowed))

	lost := b.cause == byLoss || b.loss() > 2*random+lossTolerance
	b.lossy = (lost || b.cause == byMark) && !b.overshoot
	if lost || c.inbound < 1 {
		c.best = float32(b.share)
	} else if b.reverse {
		b.share = max(b.share, float64(c.best))
	}
	gain := delayGain
	// Within a host, loss is a socket's full buffer, which empties at once.
	if lost && (!b.overshoot || !c.sawQueue()) && c.delay.base > timerSlack {
		gain = lossGain
	}
	c.rate = max(gain*b.share, c.leastRate())
}

// endDrainingRound ends a round after a backoff. The ACKs of the first one answer the packets
// from before it, and so show what the path delivers when it is full.
func (c *Controller) endDrainingRound() {
	if b := &c.backoff; !b.drained {
		b.drained = true
		b.rtt = max(b.rtt, c.delay.round)
		b.delivered = c.meter.delivered()
		if peak := float64(c.meter.peak); 2*b.delivered > peak { // or else the path has shrunk
			b.delivered = peak
		} else if c.messages.inUse() { // or a small overload has let no message through
			b.delivered = safeShare * peak
		}
		c.meter.peak = 0
		c.meter.fates = tally{} // their loss has been answered
		c.followBackoff()
	}
	if !c.inTrial() {
		c.phase = checking
	}
}
