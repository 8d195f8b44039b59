package reliability

import (
	"math"
	"time"
)

const (
	// messageStep bounds the growth for each message, whose loss costs more than a packet's.
	messageStep = 0.015
	// messageGain is what is left of the rate when messages stop arriving.
	messageGain = 0.75
	// leastPacketGap bounds leastRate on a short path, whose round trip says nothing of a policer.
	leastPacketGap = 100 * time.Millisecond
)

// messages is what a Controller knows of messages of several packets, such as the fragmented
// frames of plain v1. One is acknowledged only whole, so a small overload can destroy all of
// them, and then nothing arrives from which to learn the path's rate.
type messages struct {
	took       time.Duration // for the last one to leave
	size       int32         // of the largest recent one, or zero
	lostInARow float32
	hasParts   bool // the sender has sent a part of one
}

func (m *messages) inUse() bool { return m.size > 0 }

func (m *messages) sent(size int) { m.size = max(m.size, int32(min(size, maxWindow))) }

func (m *messages) acked(size int64) {
	if 2*size >= int64(m.size) {
		m.lostInARow = 0
	}
}

func (m *messages) endRound(packetSize int32) {
	m.size -= (m.size + 15) / 16
	if m.size <= packetSize {
		m.size = 0
	}
}

// vanish reports a longer run of lost messages than random loss explains.
func (m *messages) vanish(random float64) bool {
	return m.lostInARow >= 3 && math.Pow(random, float64(m.lostInARow)) < 0.005
}

// leastRate returns the rate below which no cut goes. Random loss can take most messages at
// any rate, and the few that arrive regain less than the cuts take. So messages keep one
// packet in each round trip, queue included, which is too little to fill a queue.
func (c *Controller) leastRate() float64 {
	if !c.messages.inUse() {
		return minRate
	}
	gap := max(c.delay.rtt(), c.delay.round, c.delay.last, leastPacketGap)
	return max(float64(c.packetSize)/gap.Seconds(), minRate)
}

func (c *Controller) slowForMessages(now time.Duration) {
	c.messages.lostInARow = 0
	c.rate = max(messageGain*c.rate, c.leastRate())
	c.backoff = backoff{at: now, cause: byDelay, share: c.rate / delayGain}
	c.loss.restart()
}

// stalled answers timeouts in a row. We slow down twice for messages that may all have been
// lost. A longer silence is an outage, which the rate should survive.
func (c *Controller) stalled(timeouts int) {
	switch {
	case !c.messages.inUse() || timeouts < 2 || timeouts > 3:
	case c.phase == slowStart:
		c.startWindow = max(c.startWindow/2, minPackets*int64(c.packetSize))
	default:
		c.rate = max(messageGain*c.rate, c.leastRate())
	}
}

// messageSteps bounds the growth in a round of so many packets by the messages in it. The rate
// returns quickly to near the last limit, and passes it slowly.
func (c *Controller) messageSteps(packets, step, most float64) (float64, float64) {
	bound := messageStep * packets * float64(c.packetSize) / float64(c.unit())
	step = min(step, bound)
	if c.rate < safeShare*c.backoff.share {
		step *= 2.5
	}
	if c.backoff.overshoot { // the limit is only a guess
		return step, min(most, 6*bound)
	}
	return step, min(most, 2*bound)
}
