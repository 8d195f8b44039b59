package reliability

// pastFirstFlight reports whether startup is being paced. The first flight is
// not, so its loss shows a short queue rather than a full link.
func (c *Controller) pastFirstFlight() bool { return c.startWindow > 2*initialPackets*c.packetSize }

// heavyStartupLoss reports loss in startup so heavy that the round's end is too late to act.
func (c *Controller) heavyStartupLoss() bool {
	r := &c.round
	return c.cycle.phase == startup && c.pastFirstFlight() && r.open &&
		r.lost > max(r.acked/2, 16*max(c.packetSize, c.largestMessage))
}

// stepStartup ends startup once the bandwidth has stopped growing: at once if
// the queue shows why, and else after a few rounds.
func (c *Controller) stepStartup(v roundSample) {
	y := &c.cycle
	overflowed := v.loss == overflow && c.pastFirstFlight()
	if bandwidth := c.bandwidth.get(); bandwidth >= 1.25*y.target {
		y.target = bandwidth
		y.rounds = 0
		if !overflowed {
			return
		}
	}
	if !v.busy {
		return
	}
	y.rounds++
	if y.rounds >= startupPlateauRounds || overflowed || c.delay.queued() {
		y.inRecovery = true
		c.enter(drain)
	}
}

// growStartWindow is slow start. It holds while the window is not in use
// (RFC 7661), and when a queue begins to form (RFC 9406).
func (c *Controller) growStartWindow(acked int64) {
	if !c.delay.rising() {
		c.startWindow = max(c.startWindow, min(c.startWindow+acked, 2*c.round.peak, 2*c.startWindow, maxWindow))
	}
}
