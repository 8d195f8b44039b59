package reliability

import "time"

// Congestion is a congestion controller: it hears what happens to packets, and says how
// much may be in flight and how fast to send. Each [Path] has one of its own, and calls
// it from one goroutine at a time. The first call is OnPath with [PathStarted].
//
// The interface will gain no methods. The events may gain fields and kinds, so ignore
// what you do not know. A controller that also has a method "Bandwidth() int64" gives
// its estimate in bytes a second to [PathStats].
type Congestion interface {
	// OnSent is called for each datagram that counts against the window.
	OnSent(SentEvent)
	// OnAck is called once for an ACK that acknowledges something new, and when the loss
	// timer finds a loss. The event is valid only during the call.
	OnAck(*AckEvent)
	// OnPath is called for all else that a controller may want to know.
	OnPath(PathEvent)
	// Limits returns the bytes that may be in flight, and the pacing rate in bytes a second.
	// The window is read as at least one packet and at most 64 MiB. A rate of zero means
	// no pacing. It is called a few times for each batch, so it should be cheap.
	Limits() (window int, rate int64)
}

// SentEvent says that a packet has left.
type SentEvent struct {
	_ [0]func() // not comparable, so that it can gain fields of any type

	Now time.Duration
	// Size is the bytes that have entered flight. A packet in several parts enters with
	// its last part, and the earlier parts have a Size of zero.
	Size int
	// Began is when the packet's first part left.
	Began time.Duration
	// InFlight includes this packet.
	InFlight int
	// Tag may be written to during the call. Its value comes back in the packet's [Outcome].
	// It is nil if Size is zero.
	Tag *uint8
}

// Outcome describes packets that left at one instant with one tag, and met one fate.
type Outcome struct {
	_ [0]func() // not comparable, so that it can gain fields of any type

	SentAt time.Duration
	Size   int
	Tag    uint8
	// Ambiguous says that the ACK may answer an earlier copy, so SentAt gives no round trip.
	Ambiguous bool
	// Spurious says that the packets had been declared lost, and were resent needlessly.
	Spurious bool
	// FollowsLoss says of lost packets that the one sent before them was lost too.
	FollowsLoss bool
}

// AckEvent is what one ACK, or the loss timer, has shown.
type AckEvent struct {
	Now       time.Duration
	Delivered []Outcome
	Lost      []Outcome
	// Marked is how many of the delivered packets had an ECN mark of congestion (RFC 9000 section 13.4).
	Marked int
	// InFlight is what remains in flight. Go by it, and not by a count of your own: a probe
	// timeout takes packets out of flight whose fate is reported later.
	InFlight int
	// LatestRTT, SmoothedRTT and MinRTT are as in RFC 9002 section 5. The first and the
	// last are zero until there is a sample.
	LatestRTT, SmoothedRTT, MinRTT time.Duration
	// AckDelay is how long the peer says that it held the ACK, within its limit, or else zero.
	AckDelay time.Duration
	// Received is how many packets of data the peer has sent us since the last event, up to 255:
	// see [Path.Received].
	Received int
	// AfterOutage says that this ACK ends three or more probe timeouts in a row. What
	// was lost meanwhile says nothing about congestion, and is left out of Lost.
	AfterOutage bool
}

// PathEventKind says what a [PathEvent] is about.
type PathEventKind uint8

// The kinds of [PathEvent].
const (
	PathStarted    PathEventKind = iota // the first call
	PathIdle                            // the sender has run out of data, with allowance left
	PathTimeout                         // a probe timeout has passed (RFC 9002 section 6.2)
	PathOutage                          // the peer is back after a silence, and all in flight is given up
	PathMigrated                        // the peer is on a new path, of which nothing is known
	PathPacketSize                      // the size of a full packet has changed
	PathUpdated                         // another field has changed, which says nothing about congestion
)

// PathEvent tells a controller of a change. Every event has all fields but Seed up to date.
type PathEvent struct {
	_ [0]func() // not comparable, so that it can gain fields of any type

	Kind       PathEventKind
	PacketSize int // of a full datagram
	InFlight   int
	// InitialWindow is the window, in bytes, that the protocol asks for on a new path.
	InitialWindow int
	// MinRTT is zero until there is a sample, which may be that of a handshake.
	MinRTT time.Duration
	// Timeouts counts the probe timeouts since a packet was last acknowledged.
	Timeouts int
	// RateCap is the most bytes a second that the Path will send, or zero.
	RateCap int64
	// Seed differs between connections, for a controller that needs random numbers.
	// It is set only with [PathStarted].
	Seed uint64
}

// DefaultCongestion returns the controller that a [Path] uses unless it is given
// another: a [Controller].
func DefaultCongestion() Congestion { return new(controllerEvents) }

// controllerEvents drives a Controller by the events of [Congestion].
type controllerEvents struct{ Controller }

// The tag of a packet holds the flags of its Stamp.
const (
	tagLimited = 1 << iota
	tagBelowRate
	tagFirst
)

func (o *Outcome) stamp() Stamp {
	return Stamp{at: o.SentAt, limited: o.Tag&tagLimited != 0, belowRate: o.Tag&tagBelowRate != 0, first: o.Tag&tagFirst != 0}
}

func (c *controllerEvents) OnSent(e SentEvent) {
	if e.Size == 0 || e.Began < e.Now {
		c.began(e.Began)
	}
	if e.Size == 0 {
		c.messages.hasParts = true
		return
	}
	if c.messages.hasParts && e.Size > int(c.packetSize) { // and not a probe for a larger size
		c.messages.sent(e.Size)
		c.messages.took = e.Now - e.Began
	}
	stamp := c.countSent(e.Now, e.Size)
	if stamp.limited {
		*e.Tag |= tagLimited
	}
	if stamp.first {
		*e.Tag |= tagFirst
	}
	if stamp.belowRate {
		*e.Tag |= tagBelowRate
	}
}

func (c *controllerEvents) OnAck(e *AckEvent) {
	c.Discard(c.InFlight() - e.InFlight)
	c.inbound += float32(e.Received)
	c.delay.held = max(e.AckDelay, c.delay.held-c.delay.held/16)
	for i := range e.Delivered {
		o := &e.Delivered[i]
		if o.Spurious {
			c.retractLoss(int64(o.Size), o.stamp())
		}
		c.countArrival(e.Now-min(e.AckDelay, (e.Now-o.SentAt)*7/8), int64(o.Size), o.stamp(), o.Ambiguous)
	}
	for i := range e.Lost {
		c.countLoss(int64(e.Lost[i].Size), e.Lost[i].stamp(), e.Lost[i].FollowsLoss)
	}
	if e.AfterOutage {
		c.interrupt()
	}
	if e.Marked > 0 {
		c.marked(e.Now, c.round.lastSent)
	}
	c.Update(e.Now)
}

func (c *controllerEvents) OnPath(e PathEvent) {
	c.Discard(c.InFlight() - e.InFlight)
	switch e.Kind {
	case PathStarted, PathMigrated:
		c.Init(e.PacketSize, e.Seed)
		c.setInitialWindow(int64(e.InitialWindow))
	case PathIdle:
		c.Idle()
	case PathTimeout:
		c.stalled(e.Timeouts)
	case PathOutage:
		c.interrupt()
	case PathPacketSize:
		c.SetPacketSize(e.PacketSize)
	case PathUpdated:
		c.HintRTT(e.MinRTT)
		if !c.anyAcked && e.MinRTT < longHandshake {
			c.delay.small = e.MinRTT
		}
	}
	c.SetRateCap(e.RateCap)
}

func (c *controllerEvents) Limits() (window int, rate int64) { return c.Window(), c.PacingRate() }
