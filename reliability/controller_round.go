package reliability

import "time"

// This file ends the Controller's rounds, and judges the delay that each has met.

// began notes when a packet's first byte left. After a pause, that opens a round.
func (c *Controller) began(at time.Duration) {
	paused := c.idle && c.inFlight == 0 && at-c.round.start > 4*max(c.delay.rtt(), c.packetTime())
	if !c.round.open || paused {
		c.round = round{open: true, start: at, firstSent: at}
	}
}

// interrupt drops the measurement under way, which an outage has spoilt.
func (c *Controller) interrupt() { c.round = round{} }

func (c *Controller) endRound(now time.Duration) {
	r := c.round
	c.round = round{open: true, start: now, firstSent: r.lastSent, peak: c.inFlight}
	faster := c.linkIsFaster(&r)
	c.updateModels(now, &r)
	switch {
	case faster:
		c.loss.restart()
		c.backoff.resumeRate = 0
		c.resume()
	case c.routeIsLonger():
		c.acceptRoute()
	case c.phase == draining:
		c.endDrainingRound()
	case c.phase == checking && c.queueIsForeign():
		c.acceptQueue()
	case c.queueIsTooLong(&r):
		c.backOff(now, byDelay)
	case c.phase == slowStart:
		c.endSlowStartRound()
	default:
		c.increase(now, &r)
	}
	c.messages.endRound(c.packetSize)
}

// linkIsFaster reports whether a slow flow's delay has fallen by much of what it ever was. That
// was its packets' time on the link, or another flow's queue.
func (c *Controller) linkIsFaster(r *round) bool {
	fall := c.delay.lowest - r.minDelay
	slow := c.phase != slowStart && c.packetTime() > r.minDelay
	return slow && r.delays > 0 && fall > c.delay.lowest/3+c.delay.noise/2
}

func (c *Controller) updateModels(now time.Duration, r *round) {
	if c.messages.inUse() && 2*r.acked >= c.unit() { // a message may have begun rounds ago
		r.firstSent = min(r.firstSent, r.lastSent-c.messages.took)
	}
	c.measure(now, r)
	c.best = max(c.best, float32(min(c.meter.delivered(), c.steadyRate())))
	c.inbound *= 0.75
	if r.delays > 0 && c.delay.lowest-r.minDelay > c.emptyLimit() {
		c.loss.forget() // what passed for an empty queue was not
	}
	c.delay.endRound(now, r)
	if delivered := c.meter.delivered(); delivered > 0 {
		c.delay.boundBase(timeFor(int64(c.packetSize), delivered))
	}
	c.loss.endRound(c.evidence(r))
	if c.loss.queued == 0 {
		c.emptyRate = c.steadyRate()
	}
}

func (c *Controller) measure(now time.Duration, r *round) {
	c.meter.add(r, now, max(meterMemory*int64(c.packetSize), 2*c.unit()))
}

// queueIsTooLong reports whether the delay of a round calls for a backoff.
func (c *Controller) queueIsTooLong(r *round) bool {
	queue, limit := c.delay.queue(), c.queueLimit()
	switch {
	case c.phase == slowStart && r.limited && max(r.peak, r.acked) < int64(c.packetSize):
		// Less than a packet in flight makes no queue. A backoff would take the application's
		// rate for the path's, and hold a later large event to it.
		return false
	case c.phase == slowStart && r.limited: // a light flow's few samples are easily all late
		return min(queue, c.delay.before-c.delay.base) > limit+c.delay.base/4
	case queue > limit:
		return true
	case c.foreseesQueue(r) && queue > limit/2 && queue+c.delay.growth() > limit:
		return true
	case c.phase != increasing:
		return false
	case c.backoff.doublings >= 2 && queue > c.quietLimit(): // the step is too large to wait for the limit
		return true
	}
	// The path's buffer may be shorter than our limit.
	return queue > max(limit/4, c.emptyLimit()) && c.loss.unusual(r.fates, 1)
}

// foreseesQueue reports whether a queue's growth counts as well as its length: when a round has
// enough packets to measure it by, and when messages bring their news late.
func (c *Controller) foreseesQueue(r *round) bool {
	return c.messages.inUse() || c.phase == increasing && c.packets(r.acked) >= 8*fullRound
}

// queueLimit returns the queueing delay that counts as congestion. Small flows get more
// room, since one packet's wait is no queue, and that also evens out the shares.
func (c *Controller) queueLimit() time.Duration {
	return c.delay.base/8 + 3*timerSlack + c.ownWait(2) + c.delay.noise
}

// emptyLimit returns the queueing delay that cannot be told from none.
func (c *Controller) emptyLimit() time.Duration {
	return c.delay.base/100 + timerSlack/2 + c.ownWait(6) + c.delay.noise
}

// ownWait allows for a fraction of a packet's time. A message's last part, which gives
// its delay, may leave right behind the one before, and so gets a whole one.
func (c *Controller) ownWait(fraction time.Duration) time.Duration {
	if c.messages.inUse() {
		return c.packetTime()
	}
	return c.packetTime() / fraction
}

// quietLimit returns the queueing delay below which growth may speed up. A flow of a few
// packets a round trip adds little to a queue, and must be able to catch up with larger ones.
func (c *Controller) quietLimit() time.Duration { return max(c.emptyLimit(), c.packetTime()/2) }

// sawQueue reports whether the delay has lately been well above its lowest.
func (c *Controller) sawQueue() bool {
	return c.delay.highest-c.delay.lowest > c.emptyLimit()+c.delay.lowest/16
}
