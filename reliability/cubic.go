package reliability

import (
	"math"
	"time"
)

// The constants of RFC 9438 sections 4.1.1 and 4.3.
const (
	cubicC     = 0.4 // in packets a second cubed
	cubicBeta  = 0.7
	cubicAlpha = 3 * (1 - cubicBeta) / (1 + cubicBeta)
)

const (
	cubicMinPackets = 2 // the minimum window of RFC 9002 section 7.2

	// The pacing rate is a multiple of the window over the round trip (RFC 9002 section 7.7).
	// In slow start it must keep up with a window that doubles.
	cubicPacingGain          = 1.25
	cubicSlowStartPacingGain = 2

	// beforeAnyPacket is earlier than the time at which any packet was sent.
	beforeAnyPacket = time.Duration(math.MinInt64)
)

// NewCubic returns a CUBIC congestion controller (RFC 9438), with HyStart++ (RFC 9406) and
// pacing. It shares a link as most TCP does. Unlike [DefaultCongestion], it fills the
// bottleneck's queue, and takes every loss for congestion.
func NewCubic() Congestion { return new(cubic) }

// cubic is the controller that NewCubic returns. Windows are in bytes.
type cubic struct {
	cubicState
	packetSize float64
	rtt        time.Duration // smoothed; zero until there is a sample
	hystart    hystart

	lastSent     time.Duration
	lastAck      time.Duration
	filledAt     time.Duration // when the window was last in full use
	peakInFlight int           // since the window was last reduced

	// Packets sent up to recoveryStart neither reduce the window again nor increase it
	// (RFC 9002 section 7.3.2).
	recoveryStart time.Duration
	undo          cubicUndo

	// The last packets to leave before the first and the third of a run of probe timeouts.
	sentBeforeTimeouts, sentBeforeOutage time.Duration
}

// cubicState holds the variables of RFC 9438 section 4.1.2.
type cubicState struct {
	window      float64 // cwnd
	threshold   float64 // ssthresh
	priorWindow float64 // cwnd_prior
	plateau     float64 // W_max, or zero if the next stage is to start from its own window
	renoWindow  float64 // W_est, or zero until a stage of congestion avoidance begins
	k           float64 // in seconds
	elapsed     time.Duration
}

// cubicUndo is what is needed to take back the last reduction (RFC 9438 section 4.9.2).
type cubicUndo struct {
	state     cubicState
	sentAfter time.Duration // the reduction answers packets from here to recoveryStart
	lost      int           // their bytes that still count as lost; zero if there is nothing to undo
}

func (c *cubic) OnPath(e PathEvent) {
	switch e.Kind {
	case PathStarted, PathMigrated:
		*c = cubic{filledAt: beforeAnyPacket, recoveryStart: beforeAnyPacket}
		c.window = float64(e.InitialWindow)
		c.threshold = math.Inf(1)
	case PathTimeout:
		// A probe timeout alone is no sign of congestion (RFC 9002 section 6.2).
		if e.Timeouts == 1 {
			c.sentBeforeTimeouts = c.lastSent
		}
		if e.Timeouts == outageProbes {
			c.sentBeforeOutage = c.lastSent
		}
	case PathOutage:
		c.collapse(c.lastSent)
	case PathPacketSize:
		c.window = max(c.window, cubicMinPackets*float64(e.PacketSize))
	case PathUpdated:
		if c.lastAck == 0 {
			c.rtt = e.MinRTT
		}
	case PathIdle:
		// OnSent sees whether the window is in use, whatever holds the sender back.
	}
	c.packetSize = float64(e.PacketSize)
}

func (c *cubic) OnSent(e SentEvent) {
	c.lastSent = e.Now
	c.peakInFlight = max(c.peakInFlight, e.InFlight)
	if float64(e.InFlight)+c.packetSize > c.window {
		c.filledAt = e.Now
	}
}

func (c *cubic) OnAck(e *AckEvent) {
	if e.MinRTT > 0 {
		c.rtt = e.SmoothedRTT
	}
	newest := beforeAnyPacket
	for i := range e.Delivered {
		o := &e.Delivered[i]
		newest = max(newest, o.SentAt)
		if o.Spurious {
			c.retractLoss(o)
		}
	}
	for i := range e.Lost {
		c.countLoss(e.Now, &e.Lost[i])
	}
	if e.Marked > 0 {
		// The marks are dated by the newest packet of the ACK (RFC 9002 appendix B.7).
		if newest > c.recoveryStart {
			c.reduce(e.Now, 1)
		}
		c.undo = cubicUndo{} // a mark is never spurious
	}
	if e.AfterOutage && c.persistentCongestion(e) {
		c.collapse(newest)
	}
	if len(e.Delivered) > 0 {
		c.grow(e, newest)
		c.lastAck = e.Now
	}
}

func (c *cubic) Limits() (window int, rate int64) {
	gain := cubicPacingGain
	if c.window < c.threshold {
		gain = cubicSlowStartPacingGain
	}
	rtt := c.rtt
	if rtt <= 0 {
		rtt = initialRTT
	}
	return int(c.window), int64(min(max(gain*c.window/rtt.Seconds(), 1), maxRate))
}

// grow increases the window for the packets that an ACK has delivered.
func (c *cubic) grow(e *AckEvent, newest time.Duration) {
	acked := 0.0
	oldest := e.Now
	for i := range e.Delivered {
		if o := &e.Delivered[i]; o.SentAt > c.recoveryStart {
			acked += float64(o.Size)
			oldest = min(oldest, o.SentAt)
		}
	}
	switch {
	case acked == 0:
	case c.window < c.threshold:
		c.slowStart(e, acked, newest)
	case oldest <= c.filledAt:
		// Neither the window nor the curve's clock advances while the sender is
		// application-limited (RFC 9438 sections 4.2 and 5.8).
		c.avoidCongestion(acked, e.Now-max(c.lastAck, oldest))
	}
	c.window = min(c.window, maxWindow)
}

// slowStart follows RFC 9438 section 4.10. The window stays within twice what has been in
// flight, so an application-limited sender gains none (RFC 9002 section 7.8).
func (c *cubic) slowStart(e *AckEvent, acked float64, newest time.Duration) {
	// HyStart++ is for the first slow start only (RFC 9406 section 4.3).
	if math.IsInf(c.threshold, 1) {
		c.hystart.observe(e.Now, newest, e.LatestRTT)
		if c.hystart.done() {
			c.threshold = c.window
			c.priorWindow = c.window
			return
		}
		acked /= c.hystart.divisor()
	}
	limit := min(2*float64(c.peakInFlight), c.threshold)
	c.window = max(c.window, min(c.window+acked, limit))
}

// avoidCongestion follows RFC 9438 sections 4.2 to 4.5, for an ACK that ends a time of full use.
func (c *cubic) avoidCongestion(acked float64, busy time.Duration) {
	if c.renoWindow == 0 {
		c.renoWindow = c.window
		c.plateau = max(c.plateau, c.window)
		c.k = math.Cbrt((c.plateau - c.window) / c.packetSize / cubicC)
		c.elapsed = 0
	} else {
		c.elapsed += busy
	}
	// One ACK may cover more than a window, and must not carry it past the target.
	share := min(acked/c.window, 1)
	alpha := cubicAlpha
	if c.renoWindow >= c.priorWindow {
		alpha = 1
	}
	c.renoWindow += alpha * share * c.packetSize
	if c.curve(c.elapsed) < c.renoWindow {
		c.window = max(c.window, c.renoWindow)
		return
	}
	target := min(max(c.curve(c.elapsed+c.rtt), c.window), 1.5*c.window)
	c.window += (target - c.window) * share
}

// curve is W_cubic(t) of RFC 9438 section 4.2.
func (c *cubic) curve(t time.Duration) float64 {
	d := t.Seconds() - c.k
	return cubicC*d*d*d*c.packetSize + c.plateau
}

// countLoss reduces the window, at most once for the packets of a round trip.
func (c *cubic) countLoss(now time.Duration, o *Outcome) {
	switch {
	case o.SentAt > c.recoveryStart:
		c.undo = cubicUndo{state: c.cubicState, sentAfter: c.recoveryStart, lost: o.Size}
		c.reduce(now, cubicMinPackets)
	case c.undo.lost > 0 && o.SentAt > c.undo.sentAfter:
		c.undo.lost += o.Size
	}
}

// retractLoss undoes the last reduction once every loss that it answered has proved
// spurious (RFC 9438 section 4.9.2).
func (c *cubic) retractLoss(o *Outcome) {
	if c.undo.lost == 0 || o.SentAt <= c.undo.sentAfter || o.SentAt > c.recoveryStart {
		return
	}
	c.undo.lost = max(c.undo.lost-o.Size, 0)
	if c.undo.lost > 0 {
		return
	}
	if c.window < c.priorWindow {
		c.cubicState = c.undo.state
	}
	c.recoveryStart = c.undo.sentAfter
}

// reduce is the multiplicative decrease of RFC 9438 section 4.6, down to a floor in packets.
func (c *cubic) reduce(now time.Duration, floor float64) {
	if c.window < c.plateau {
		// Fast convergence (section 4.7) leaves bandwidth to a flow that has joined.
		c.plateau = c.window * (1 + cubicBeta) / 2
	} else {
		c.plateau = c.window
	}
	c.priorWindow = c.window
	c.window = max(c.window*cubicBeta, floor*c.packetSize)
	c.threshold = max(c.window, cubicMinPackets*c.packetSize)
	c.renoWindow = 0
	c.peakInFlight = 0
	c.recoveryStart = now
}

// persistentCongestion reports whether all that was sent over three probe timeouts is lost
// (RFC 9002 section 7.6). If the ACK shows that it was only late, the window stands.
func (c *cubic) persistentCongestion(e *AckEvent) bool {
	overtaken := false
	for i := range e.Delivered {
		switch sentAt := e.Delivered[i].SentAt; {
		case sentAt > c.sentBeforeOutage:
			overtaken = true
		case sentAt > c.sentBeforeTimeouts:
			return false
		}
	}
	return overtaken
}

// collapse starts again from the minimum window, as after a timeout (RFC 9438 section 4.8).
// The packets sent up to the given time have no further effect.
func (c *cubic) collapse(sentUpTo time.Duration) {
	floor := cubicMinPackets * c.packetSize
	// A second collapse with no growth between keeps the threshold (RFC 5681 section 3.1).
	if c.window > floor {
		c.priorWindow = c.window
		c.threshold = max(c.window*cubicBeta, floor)
	}
	c.window = floor
	c.plateau = 0
	c.renoWindow = 0
	c.peakInFlight = 0
	c.recoveryStart = max(c.recoveryStart, sentUpTo)
	c.undo = cubicUndo{}
}
