package reliability

import "time"

const (
	defaultPacketSize = 1232
	initialPackets    = 32
	minPackets        = 4

	// maxWindow is the ceiling that no ACKs, honest or optimistic, can lift.
	maxWindow = 64 << 20

	// windowGain is the window in units of the bandwidth-delay product. The
	// pacer sets the rate; this bounds the queue when the model is wrong.
	windowGain = 1.25

	// schedulingDelay is how long either end may wait for its CPU or its timer. On a
	// path with less delay than that, the window and the pacer's burst must cover it.
	schedulingDelay = 2 * timerSlack
)

// Stamp is what a [Controller] needs to be told again about a packet when its
// fate is known.
type Stamp struct {
	at        time.Duration
	limited   bool // the sender was not using all that it was allowed
	belowRate bool // sent below the estimated bandwidth
}

// Controller is a congestion controller that follows BBR's idea: it measures
// the path's bandwidth and delay, and paces at that bandwidth. Random loss does
// not slow it; loss beyond what the path shows below its bandwidth does.
//
// Call Init first. Pass each packet to Sent, and later to one of Acked, Lost and
// Discard. Call Update after each ACK. Send while InFlight is below Window, and
// no faster than PacingRate.
type Controller struct {
	packetSize int64
	rateCap    int64
	random     uint64

	inFlight     int64
	limitedUntil time.Duration // packets sent before this are limited
	idle         bool

	round     round
	bandwidth recentMax // bytes a second
	burst     recentMax // bytes acknowledged ahead of the bandwidth
	delay     delayModel
	loss      lossModel
	cycle     cycle

	startWindow    int64 // the window during startup
	maxInFlight    int64 // what the path held when it last overflowed
	largestMessage int64 // the largest recent message of several packets
}

// Init starts afresh, for packets of up to packetSize bytes (0 means 1232).
// The seed keeps flows that share a link from probing it in step.
func (c *Controller) Init(packetSize int, seed uint64) {
	*c = Controller{random: seed, maxInFlight: maxWindow}
	c.SetPacketSize(packetSize)
	c.startWindow = initialPackets * c.packetSize
}

// SetPacketSize changes the size of a full packet.
func (c *Controller) SetPacketSize(n int) {
	if n <= 0 {
		n = defaultPacketSize
	}
	c.packetSize = int64(n)
}

// SetRateCap limits the pacing rate. Zero lifts the limit.
func (c *Controller) SetRateCap(bytesPerSecond int64) { c.rateCap = max(bytesPerSecond, 0) }

// HintRTT gives a round-trip time to pace by until the first ACK.
func (c *Controller) HintRTT(rtt time.Duration) { c.delay.hint = rtt }

// Sent notes that size bytes have left, and returns their stamp.
func (c *Controller) Sent(now time.Duration, size int) Stamp {
	if c.idle {
		// What follows a pause cannot show the bandwidth until it fills the path.
		c.idle = false
		c.limitedUntil = now + c.delay.rtt()
	}
	c.began(now)
	c.inFlight += int64(size)
	c.round.peak = max(c.round.peak, c.inFlight)
	if c.round.rising && c.round.acked == 0 {
		c.round.due += int64(size)
	}
	if int64(size) > c.packetSize {
		c.largestMessage = max(c.largestMessage, int64(size))
	}
	return Stamp{at: now, limited: now < c.limitedUntil, belowRate: c.belowRate()}
}

// Idle notes that the sender has run out of data with allowance left.
func (c *Controller) Idle() { c.idle = true }

// Acked notes that size bytes have arrived. Packets that left at one instant
// may be passed together. The time since they left counts as a round trip,
// unless the ACK is ambiguous: it may answer an earlier copy.
func (c *Controller) Acked(now time.Duration, size int, s Stamp, ambiguous bool) {
	c.Discard(size)
	c.countArrival(now, size, s, ambiguous)
}

func (c *Controller) countArrival(now time.Duration, size int, s Stamp, ambiguous bool) {
	c.round.addAcked(int64(size), s)
	if !ambiguous {
		c.round.addDelay(now - s.at)
		c.delay.observe(now - s.at)
	}
	if s.belowRate {
		c.loss.observe(int64(size), 0)
	}
}

// Lost notes that size bytes were lost.
func (c *Controller) Lost(size int, s Stamp) {
	c.Discard(size)
	c.countLoss(size, s)
}

func (c *Controller) countLoss(size int, s Stamp) {
	c.round.lost += int64(size)
	if s.belowRate {
		c.loss.observe(0, int64(size))
	}
}

// Discard takes size bytes out of flight and draws no conclusion.
func (c *Controller) Discard(size int) {
	c.inFlight = max(c.inFlight-int64(size), 0)
	c.round.due -= int64(size)
}

// Update digests the calls to Acked and Lost that one ACK gave rise to.
func (c *Controller) Update(now time.Duration) {
	fresh := c.round.fresh
	if fresh == 0 {
		return
	}
	c.burst.observe(float64(c.round.measureBurst(now, c.bandwidth.get())))
	if c.cycle.phase == startup {
		c.growStartWindow(fresh)
	}
	if c.round.over(now) || c.heavyStartupLoss() {
		c.endRound(now)
	}
	if c.cycle.phase == drain && c.inFlight <= c.drained() {
		c.enter(cruise)
	}
}

// InFlight returns the bytes whose fate is not known.
func (c *Controller) InFlight() int { return toInt(c.inFlight) }

// Bandwidth returns the estimate in bytes a second, or 0 if there is none yet.
func (c *Controller) Bandwidth() int64 { return int64(c.bandwidth.get()) }

// Window returns how many bytes may be in flight.
func (c *Controller) Window() int {
	bdp, schedulingRoom := float64(c.bdp()), bytesIn(schedulingDelay, c.bandwidth.get())
	var window int64
	switch y := &c.cycle; {
	case y.phase == startup:
		window = c.startWindow
	case y.phase == refresh && y.rounds == refreshRounds:
		window = min(int64(refreshGain*bdp)+schedulingRoom, c.maxInFlight)
	default:
		// Room for a queue is also room for ACKs that come late and in bunches.
		room := max((windowGain-1)*bdp, c.burst.get())
		window = int64(bdp+room) + schedulingRoom
		if c.cycle.phase == probe {
			// A probe must send more even when others keep the queue long. Small
			// flows gain the most by it, which is what evens out the shares.
			flight := bytesIn(max(c.delay.mean, c.delay.base), c.bandwidth.get())
			window = max(window, int64(c.cycle.gain()*float64(flight))+schedulingRoom)
		}
		window = min(window+minPackets*c.packetSize, c.maxInFlight)
	}
	// A message of several packets is acknowledged only when it is whole, so
	// the next must be able to start beside it.
	return int(min(max(window, minPackets*c.packetSize)+c.largestMessage, maxWindow))
}

// PacingRate returns how fast to send, in bytes a second.
func (c *Controller) PacingRate() int64 {
	rtt := c.delay.rtt().Seconds()
	rate := c.cycle.gain() * c.bandwidth.get()
	if c.cycle.phase == startup {
		rate = startupGain * float64(c.startWindow) / rtt
		if bandwidth := c.bandwidth.get(); c.largestMessage > c.startWindow && bandwidth > 0 {
			// A message that takes over a round trip to send is acknowledged late, and
			// small ones beside it do not show the bandwidth.
			rate = min(rate, max(startupGain*bandwidth, float64(initialPackets*c.packetSize)/max(rtt, initialRTT.Seconds())))
		}
	}
	rate = min(max(rate, float64(2*c.packetSize)/rtt), maxRate)
	if c.rateCap > 0 {
		return min(int64(rate), c.rateCap)
	}
	return max(int64(rate), 1)
}

// bdp returns the bytes that fill the path and leave its queue empty.
func (c *Controller) bdp() int64 { return bytesIn(c.delay.base, c.bandwidth.get()) }

// drained returns the bytes in flight at which the queue is as short as it can
// be without a late timer letting the link fall idle.
func (c *Controller) drained() int64 {
	return c.bdp() + bytesIn(timerSlack, c.bandwidth.get()) + c.packetSize + c.largestMessage/2
}

// belowRate reports whether a packet sent now is unlikely to meet a queue that we
// have filled, so that its loss would be random.
func (c *Controller) belowRate() bool {
	switch c.cycle.phase {
	case drain:
		return c.inFlight <= c.drained()+c.bdp()/3
	case cruise:
		// A drain holds too few large messages to learn from.
		return c.largestMessage > 0 && c.delay.mean <= c.delay.base+timerSlack
	default:
		return false
	}
}

// interrupt drops the measurement under way, which an outage has spoilt.
func (c *Controller) interrupt() { c.round = round{} }

// began notes when a packet's first byte left. After a pause, that opens a round.
func (c *Controller) began(at time.Duration) {
	if !c.round.open {
		c.round = round{open: true, rising: true, start: at, burstStart: at, firstSent: at}
	}
}

// retractLoss takes back the loss of bytes that have arrived after all.
func (c *Controller) retractLoss(size int, s Stamp) {
	c.round.lost = max(c.round.lost-int64(size), 0)
	if s.belowRate {
		c.loss.retract(int64(size))
	}
}
