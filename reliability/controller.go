package reliability

import "time"

const (
	defaultPacketSize = 1232
	// initialPackets is the most that the first flight holds, and minPackets the least window.
	initialPackets = 32
	minPackets     = 2

	// maxWindow is the ceiling that no ACKs, honest or optimistic, can lift.
	maxWindow = 64 << 20
	// minRate and maxRate bound the rate, in bytes a second.
	minRate = 400
	maxRate = 1 << 40

	// schedulingDelay is how long either end may wait for its CPU or its timer. On a
	// path with less delay than that, the window and the pacer's burst must cover it.
	schedulingDelay = 2 * timerSlack
	// shortestRTT stands in for a round trip that the clock is too coarse to show.
	shortestRTT = 20 * time.Microsecond
)

// Stamp is what a [Controller] needs to be told again about a packet when its
// fate is known.
type Stamp struct {
	at        time.Duration
	limited   bool // the sender was not using all that it was allowed
	belowRate bool // sent more slowly than the path has been seen to deliver
	first     bool // the first after a pause
}

type phase uint8

const (
	slowStart  phase = iota // the window doubles in each round trip
	increasing              // the rate grows until the path shows congestion
	draining                // the round after a backoff, in which the queue should empty
	checking                // the round whose ACKs tell whether it did
)

// Controller is the default congestion controller. It paces at a rate that it raises
// a little in each round trip, and cuts to just below the delivered rate when the path is
// congested. Three things show congestion: a standing queue, an ECN mark, and loss beyond
// the path's random loss. Loss counts as random only once it has been seen to go on at a
// lower rate, with no queue. A flow that is short of data and has met no congestion needs
// much more loss before it backs off. Flows that share a link back off together, and larger
// ones gain less in proportion, so their shares even out.
//
// Call Init first. Pass each packet to Sent, and later to one of Acked, Lost and
// Discard. Call Update after each ACK. Send while InFlight is below Window, and
// no faster than PacingRate.
type Controller struct {
	rate         float64 // bytes a second, after slow start
	emptyRate    float64 // the rate when the queue was last empty
	startWindow  int64   // during slow start
	rateCap      int64
	inFlight     int64
	limitedUntil time.Duration // packets sent before this are limited

	round    round
	meter    rateMeter
	delay    delayModel
	loss     lossModel
	run      lossRun
	light    lightTest
	messages messages
	backoff  backoff

	inbound       float32 // packets of the peer's data in the last few rounds
	best          float32 // the highest delivered rate since loss, less a little for each queue of our own
	initialWindow int32
	packetSize    int32
	phase         phase
	idle          bool
	anyAcked      bool
}

// Init starts afresh, for packets of up to packetSize bytes (0 means 1232). The
// controller uses no chance, and so ignores the seed.
func (c *Controller) Init(packetSize int, _ uint64) {
	*c = Controller{}
	c.SetPacketSize(packetSize)
	c.setInitialWindow(initialPackets * int64(c.packetSize))
}

// SetPacketSize changes the size of a full packet.
func (c *Controller) SetPacketSize(n int) {
	n = min(positiveOr(n, defaultPacketSize), maxWindow)
	if !isFull(int64(c.packetSize), int64(n)) {
		c.delay.packetsGrew()
	}
	c.packetSize = int32(n)
}

// SetRateCap limits the pacing rate. Zero lifts the limit.
func (c *Controller) SetRateCap(bytesPerSecond int64) { c.rateCap = max(bytesPerSecond, 0) }

// HintRTT gives a round-trip time to pace by until the first ACK, such as a handshake's.
// It also sizes the first flight: a path that took long may be slow.
func (c *Controller) HintRTT(rtt time.Duration) {
	if rtt > 0 && !c.anyAcked {
		c.delay.hint = rtt
		c.startWindow = min(c.startWindow, firstFlight(rtt, int64(c.packetSize)))
	}
}

// Sent notes that size bytes have left, and returns their stamp. More than a full packet
// is taken for a message of several, which is acknowledged or lost as a whole.
func (c *Controller) Sent(now time.Duration, size int) Stamp {
	if size > int(c.packetSize) {
		c.messages.sent(size)
	}
	return c.countSent(now, size)
}

func (c *Controller) countSent(now time.Duration, size int) Stamp {
	c.began(now)
	c.delay.noteTime(now)
	first := c.idle
	if c.idle {
		// What follows a pause cannot show the path's rate until it fills the path.
		c.idle = false
		c.limitedUntil = now + c.delay.rtt()
	}
	c.inFlight += int64(size)
	c.round.peak = max(c.round.peak, c.inFlight)
	return Stamp{at: now, limited: now < c.limitedUntil, belowRate: c.belowRate(), first: first}
}

// Idle notes that the sender has run out of data with allowance left.
func (c *Controller) Idle() { c.idle = true }

// Acked notes that size bytes have arrived. Packets that left at one instant
// may be passed together. The time since they left counts as a round trip,
// unless the ACK is ambiguous: it may answer an earlier copy.
func (c *Controller) Acked(now time.Duration, size int, s Stamp, ambiguous bool) {
	c.Discard(size)
	c.countArrival(now, int64(size), s, ambiguous)
}

func (c *Controller) countArrival(now time.Duration, size int64, s Stamp, ambiguous bool) {
	c.anyAcked = true
	c.round.addAcked(size, s)
	c.messages.acked(size)
	if !ambiguous {
		full := isFull(size, int64(c.packetSize))
		if full && !c.delay.sawFull {
			c.widenFirstFlight(now - s.at)
		}
		c.delay.sample(now-s.at, full, &c.round)
	}
	c.light.observe(s, max(c.packets(size), 1), 0)
	c.countFate(c.packets(size), 0, s)
	if c.phase == slowStart {
		c.growStartWindow(size)
	}
}

// Lost notes that size bytes were lost.
func (c *Controller) Lost(size int, s Stamp) {
	c.Discard(size)
	c.countLoss(int64(size), s, false)
}

// Discard takes size bytes out of flight and draws no conclusion.
func (c *Controller) Discard(size int) { c.inFlight = max(c.inFlight-int64(size), 0) }

// Update digests the calls to Acked and Lost that one ACK gave rise to.
func (c *Controller) Update(now time.Duration) {
	c.delay.noteTime(now)
	c.delay.endAck(&c.round)
	if c.phase == draining || c.phase == checking {
		c.followBackoff()
	}
	if c.round.over(now) {
		c.endRound(now)
	}
	if c.isLight(now) {
		c.loss.restart()
	}
	if c.phase != draining && c.loss.excessive(c.phase == slowStart) {
		c.backOff(now, byLoss)
	}
	if c.phase == increasing && c.messages.vanish(c.loss.random()) {
		c.slowForMessages(now)
	}
}

// InFlight returns the bytes whose fate is not known.
func (c *Controller) InFlight() int { return toInt(c.inFlight) }

// Bandwidth returns the estimate in bytes a second, or 0 if there is none yet.
func (c *Controller) Bandwidth() int64 {
	if c.phase == slowStart {
		return int64(c.meter.delivered() + 0.5)
	}
	return int64(max(min(c.rate, c.meter.rate()), min(c.backoff.share, c.rate/safeShare)))
}

// Window returns how many bytes may be in flight. The pacer sets the rate, and the window
// bounds the queue while the rate is too high.
func (c *Controller) Window() int {
	window := c.startWindow
	if c.phase != slowStart {
		d := &c.delay
		queue := d.base/8 + c.queueLimit() - d.noise
		window = bytesIn(d.rtt()+queue+d.spread+d.held+schedulingDelay, c.rate)
	}
	// A message of several packets is acknowledged only when it is whole, so
	// the next must be able to start beside it.
	return int(min(max(window, minPackets*int64(c.packetSize))+int64(c.messages.size), maxWindow))
}

// PacingRate returns how fast to send, in bytes a second.
func (c *Controller) PacingRate() int64 {
	rate := c.steadyRate()
	switch c.phase {
	case slowStart:
		rate = c.slowStartPace(rate)
	case draining:
		rate *= float64(c.backoff.drainGain)
	default:
	}
	rate = min(max(rate, minRate), maxRate)
	if c.rateCap > 0 {
		return min(int64(rate), c.rateCap)
	}
	return int64(rate)
}

// steadyRate returns the rate that the controller holds the path to be good for.
func (c *Controller) steadyRate() float64 {
	if c.phase == slowStart {
		return float64(c.startWindow) / max(c.delay.rtt(), c.delay.round, shortestRTT).Seconds()
	}
	return c.rate
}

// unit returns the bytes that are lost or acknowledged together.
func (c *Controller) unit() int64 { return int64(max(c.packetSize, c.messages.size)) }

// packets returns bytes in units.
func (c *Controller) packets(bytes int64) float64 { return float64(bytes) / float64(c.unit()) }

// packetTime returns how long a full packet takes at our rate.
func (c *Controller) packetTime() time.Duration { return timeFor(int64(c.packetSize), c.steadyRate()) }

// timeFor returns how long bytes take at a rate, up to a minute.
func timeFor(bytes int64, rate float64) time.Duration {
	return time.Duration(min(float64(bytes)/max(rate, 1), 60) * float64(time.Second))
}

func isFull(size, packetSize int64) bool { return size >= packetSize*15/16 }
