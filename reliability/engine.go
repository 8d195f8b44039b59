package reliability

import (
	"math"
	"time"
)

// EngineConfig configures an [Engine].
type EngineConfig struct {
	_ [0]func() // not comparable, so that it can gain fields of any type

	// Path has the packet size, the peer's ACK delay and the congestion controller.
	Path PathConfig
	// RateLimit, if not nil, bounds the bytes that are sent. The caller may keep it for the
	// next Engine. Control packets take what it has left, and are never held back by it.
	RateLimit *TokenBucket
}

// Engine is the sending side of one connection. It decides what may be sent and when, has
// its sources fill the packets, and tells them what arrived. It also times the ACKs for
// what is received. It knows no wire format. The order of calls is:
//
//  1. Init, and Attach for each [Source].
//  2. For each packet from the peer, Received, and Ack if it holds an ACK.
//  3. Send after each batch of those, after the application has queued data, and at Deadline.
//     Call it again for as long as it reports more.
//
// An Engine must not be copied after Init.
type Engine struct {
	path       Path
	packetizer Packetizer
	limiter    *TokenBucket
	acks       AckTimer
	thinner    ackThinner

	wake time.Duration // when a source, the pacer or the rate limit wants the next Send

	// These sum up the ack-eliciting packets that have arrived since the last Send.
	arrivedDelay  time.Duration
	arrived       uint8
	arrivedUrgent bool

	heldBack Class // the least restrained class that waits for allowance
	ping     pingState

	controlInFlight uint16 // bytes of control packets sent beyond the window
	paused          bool
	blocked         bool // the sink took no packet at the last Send
}

// pingState says why a ping is wanted.
type pingState uint8

const (
	noPing       pingState = iota
	pingWanted             // by the caller, or beside the resends of a probe timeout
	pingOrForget           // a probe timeout has nothing else to send
)

// Init prepares e for a new peer. It has no sources then.
func (e *Engine) Init(cfg EngineConfig) {
	*e = Engine{limiter: cfg.RateLimit, wake: Never, heldBack: ClassNone}
	e.path.Init(cfg.Path)
}

// Attach adds a source, which fills packets after those attached before it. Data takes
// all the room that it finds, so attach what is small and urgent ahead of it.
func (e *Engine) Attach(s Source) { e.packetizer.Attach(s) }

// Arrival describes a packet that the peer expects to be acknowledged.
type Arrival struct {
	_ [0]func() // not comparable, so that it can gain fields of any type

	// Parts is how many datagrams carried it. Zero means one.
	Parts int
	// Urgent says that it opened a gap, filled one, or was a duplicate.
	Urgent bool
	// MaxDelay is the longest that its ACK may wait. Zero means [PathConfig.MaxAckDelay].
	MaxDelay time.Duration
}

// Received notes an ack-eliciting packet. When its ACK is due, the Engine builds a packet
// with [Builder.WantsAck] set. What the ACK says is up to the source that writes it.
func (e *Engine) Received(a Arrival) {
	if a.MaxDelay <= 0 {
		a.MaxDelay = e.path.maxAckDelay
	}
	if e.arrived == 0 || a.MaxDelay < e.arrivedDelay {
		e.arrivedDelay = a.MaxDelay
	}
	e.arrived = uint8(min(int(e.arrived)+max(a.Parts, 1), packetsPerAck))
	e.arrivedUrgent = e.arrivedUrgent || a.Urgent
}

// timeAcks passes a batch of arrivals on to the ACK timer.
func (e *Engine) timeAcks(now time.Duration) {
	if e.arrived == 0 {
		return
	}
	e.acks.Received(now, int(e.arrived), e.arrivedUrgent, e.path.SmoothedRTT(), e.arrivedDelay)
	if deadline, thinned := e.thinner.endBatch(now, e.arrivedDelay); thinned && !e.arrivedUrgent {
		e.acks.deadline = deadline
	}
	e.arrived = 0
	e.arrivedUrgent = false
}

// Ack takes the packet numbers that one ACK names, as [Path.Ack] does, and tells the
// sources what has arrived and what is lost.
func (e *Engine) Ack(now time.Duration, ranges []Range, delay time.Duration) {
	e.path.Ack(now, ranges, delay, &e.packetizer)
	if e.path.ecn != nil {
		e.path.ecn.hasNext = false
	}
	e.packetizer.Forget(e.path.oldestNumber())
}

// PathChanged gives up all that is in flight, so that the sources send it again. With
// [PathMigrated] it also forgets what it has learnt of the path, and with [PathOutage] it
// keeps that. Other kinds are the Engine's own to detect, and are ignored.
func (e *Engine) PathChanged(now time.Duration, change PathEventKind) {
	switch change {
	case PathMigrated:
		e.path.Migrate(now, &e.packetizer)
	case PathOutage:
		e.path.Resume(now, &e.packetizer)
	default:
		return
	}
	e.packetizer.Forget(math.MaxUint64)
}

// Ping has the next Send build a packet with [Builder.WantsPing] set. A probe timeout does
// that by itself, if there is nothing to resend or if large packets are being lost.
func (e *Engine) Ping() { e.ping = max(e.ping, pingWanted) }

// Pause holds back all but [ClassControl], or ends that. Call Send after a pause has ended.
func (e *Engine) Pause(paused bool) { e.paused = paused }

// Deadline returns when to call Send if nothing happens before, or [Never]. It is Never
// while the sink takes no packet: call Send when that changes.
func (e *Engine) Deadline() time.Duration {
	if e.blocked {
		return Never
	}
	return min(e.wake, e.path.Deadline(), e.acks.Deadline())
}

// HeldBack returns the least restrained class that the last Send left waiting for its
// allowance, or [ClassNone]. An ACK or the deadline is then going to call for a Send, so
// queueing more of that class, or of a later one, needs none.
func (e *Engine) HeldBack() Class { return e.heldBack }

// Conditions returns what sources may need to know of the path.
func (e *Engine) Conditions(now time.Duration) Conditions {
	c := Conditions{RTT: e.path.SmoothedRTT(), Window: e.path.Window(), Lossy: e.path.Lossy(now), Rate: e.path.sustainedRate()}
	if e.limiter != nil {
		c.RateLimit = int64(min(e.limiter.rate, maxRate))
		if c.Rate == 0 || c.RateLimit < c.Rate {
			c.Rate = c.RateLimit
		}
	}
	return c
}

// Path returns the part that measures the path, for its figures and settings. The methods
// that take a packet or an [Observer] are the Engine's to call.
func (e *Engine) Path() *Path { return &e.path }

// Packetizer returns the part that holds the sources and the record of what they sent.
func (e *Engine) Packetizer() *Packetizer { return &e.packetizer }
