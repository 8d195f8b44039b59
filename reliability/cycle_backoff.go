package reliability

const (
	// backoff is the most that one overflow takes from the model.
	backoff = 0.7
	// queueLossGain is what slight loss from a long queue leaves of the flight.
	queueLossGain = 0.85
)

// backOff answers an overflow. If a probe caused it, the queue is short. If not,
// the path has shrunk as well.
func (c *Controller) backOff(v roundSample, probed bool) {
	r := &c.round
	c.cycle.inRecovery = true
	if !probed {
		c.bandwidth.limit(max(v.rate, backoff*c.bandwidth.get()))
	}
	held := float64(r.peak) * max(float64(r.acked)/float64(r.acked+r.lost), backoff)
	c.maxInFlight = max(min(c.maxInFlight, int64(held)), c.bdp(), minPackets*c.packetSize)
}

// stalled answers timeouts in a row. Messages of several packets are lost whole,
// so that a small overload can silence all feedback. We slow down twice for that;
// a longer silence is an outage, which the model should survive.
func (c *Controller) stalled(timeouts int) {
	if c.largestMessage > c.bdp() {
		// The round was all this one message, and would show a rate of nothing.
		c.interrupt()
	}
	switch bandwidth := c.bandwidth.get(); {
	case c.largestMessage == 0 || timeouts < outageProbes || timeouts > outageProbes+1:
	case bandwidth == 0:
		c.startWindow = max(c.startWindow/2, minPackets*c.packetSize)
	case c.cycle.phase == startup:
		c.enter(drain)
	default:
		c.bandwidth.limit(backoff * bandwidth)
	}
}

// reduceInFlight answers slight loss from a long queue. Flows that go by loss have just
// slowed down, and would starve if we took all the room that they leave.
func (c *Controller) reduceInFlight() {
	c.cycle.inRecovery = true
	c.maxInFlight = max(min(c.maxInFlight, int64(queueLossGain*float64(c.round.peak))), c.drained(), minPackets*c.packetSize)
}
