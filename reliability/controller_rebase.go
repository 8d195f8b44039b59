package reliability

// This file lets the Controller accept a delay that is not its own to remove: the route has
// changed, or flows that go by loss keep the queue long. Otherwise it would starve.

// maxFailures is how many backoffs in a row may leave the queue as it was.
const maxFailures = 3

// queueIsForeign judges a backoff by the round after it, and counts its failure.
func (c *Controller) queueIsForeign() bool {
	b := &c.backoff
	if c.delay.queue() <= max(c.queueLimit()/2, (b.rtt-c.delay.base)/2) {
		b.failures = 0
		return false
	}
	b.failures++
	return b.failures >= maxFailures || c.deepCut() && c.delay.round > b.rtt*7/8
}

// deepCut reports whether we have given up so much that any queue of our making must shrink.
func (c *Controller) deepCut() bool { return c.backoff.resumeRate > 4*c.rate }

// acceptQueue takes the queue for the base, and undoes the backoffs.
func (c *Controller) acceptQueue() {
	b := &c.backoff
	c.delay.rebase(c.deepCut())
	if b.lossy && !c.deepCut() { // the queue is full, whoever fills it
		b.failures = 0
		c.phase = increasing
		return
	}
	if b.resumeRate == 0 {
		b.resumeRate = 2 * b.share
	}
	c.resume()
}

// routeIsLonger reports whether the delay has stayed up while loss took most of our rate.
// That loss is random, and was not believed because of the delay.
func (c *Controller) routeIsLonger() bool {
	standing := c.loss.queued >= standingRounds && c.delay.growth() < c.emptyLimit()
	return standing && c.phase != slowStart && c.backoff.lossy && c.rate < c.emptyRate/3
}

// acceptRoute takes the present delay for the path's own, and returns to the earlier rate.
func (c *Controller) acceptRoute() {
	c.delay.rebase(true)
	if c.loss.lost > lossTolerance*c.loss.total { // or else the link is slower, and so are its packets
		c.backoff.resumeRate = c.emptyRate
		c.resume()
	}
}

// noteLevelDelay takes a small delay for the path's own if it stays level while the rate grows.
func (c *Controller) noteLevelDelay(r *round) {
	b := &c.backoff
	b.level++
	if r.lost > 0 || c.loss.queued == 0 || (c.delay.round-c.delay.before).Abs() > c.emptyLimit() {
		b.level = 0
	}
	if b.level >= standingRounds {
		b.level = 0
		c.delay.rebase(true)
	}
}
