package reliability

import "time"

// This file is the Controller's slow start.

const (
	// A handshake's packets have crossed the path in one round trip, so it carries at least
	// about handshakeBytes in that time. The first flight is what that proves the path to
	// carry in firstFlightTime.
	handshakeBytes  = 220
	firstFlightTime = 3 * time.Second
	// A handshake of longHandshake or more was resent, and its round trip is only a guess.
	longHandshake = 500 * time.Millisecond
)

func (c *Controller) setInitialWindow(window int64) {
	c.startWindow = min(window, maxWindow)
	c.initialWindow = int32(c.startWindow)
}

func firstFlight(rtt time.Duration, packetSize int64) int64 {
	packets := int64(handshakeBytes*float64(firstFlightTime)/float64(rtt)) / max(packetSize, 1)
	return max(packets, minPackets) * packetSize
}

// widenFirstFlight takes the round trip of the first full packet. What that exceeds the
// handshake's by bounds a packet's time on the link, so a long path that is fast soon gets
// its whole initial window.
func (c *Controller) widenFirstFlight(rtt time.Duration) {
	if c.phase == slowStart {
		packets := int64(firstFlightTime / 4 / max(rtt-c.delay.hint, timerSlack))
		c.startWindow = max(c.startWindow, min(packets*int64(c.packetSize), int64(c.initialWindow)))
	}
}

// growStartWindow holds while the window is not in use (RFC 7661), and when a queue
// begins to form (RFC 9406).
func (c *Controller) growStartWindow(acked int64) {
	if c.delay.base == 0 || c.delay.last-c.delay.base <= c.queueLimit()+2*c.delay.jitter {
		c.startWindow = max(c.startWindow, min(c.startWindow+acked, 2*c.round.peak, maxWindow))
	}
}

// slowStartPace returns the pacing rate for a window that allows rate.
func (c *Controller) slowStartPace(rate float64) float64 {
	switch {
	case c.backoff.resumeRate > 0:
		return min(2*rate, c.backoff.resumeRate)
	case c.messages.inUse() && c.meter.peak > 0: // a message can outlast the window's growth
		first := 2 * float64(c.initialWindow) / c.delay.rtt().Seconds()
		return min(2*rate, max(2.5*float64(c.meter.peak), first))
	}
	return 2 * rate
}

// endSlowStartRound ends a slow start that has regained the rate which it set out for.
func (c *Controller) endSlowStartRound() {
	if resume := c.backoff.resumeRate; resume > 0 && c.steadyRate() >= resume {
		c.increaseFrom(resume)
	}
}

func (c *Controller) increaseFrom(rate float64) {
	c.rate = rate
	c.phase = increasing
	c.backoff = backoff{share: rate, cause: byDelay}
}

// resume goes back to the rate from before a backoff that was not called for. A long way is
// covered by slow start, in case the path has shrunk as well.
func (c *Controller) resume() {
	resume := c.backoff.resumeRate
	if resume > 0 && resume < 2*c.rate {
		c.increaseFrom(resume)
		return
	}
	c.startWindow = max(bytesIn(max(c.delay.rtt(), timerSlack), c.rate), 2*minPackets*int64(c.packetSize))
	c.phase = slowStart
	c.backoff = backoff{resumeRate: resume}
}
