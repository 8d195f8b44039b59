package reliability

import (
	"math"
	"time"
)

// defaultMaxAckDelay is Wiresocket's ACKDelay (§11.5).
const defaultMaxAckDelay = 20 * time.Millisecond

// minDataPacket is larger than a packet of ACKs and credit alone.
const minDataPacket = 400

// slowestPart is the time for a full part below which [Path.SentPart] slows no further.
const slowestPart = 10 * time.Millisecond

// PathConfig configures a [Path].
type PathConfig struct {
	_ [0]func() // not comparable, so that it can gain fields of any type

	// PacketSize is the size of a full datagram. Zero means 1232.
	PacketSize int
	// MaxAckDelay is the longest that the peer holds an ACK. Zero means 20 ms.
	MaxAckDelay time.Duration
	// Seed should differ between connections, for a controller that uses chance.
	Seed uint64
	// InitialPackets is the first congestion window, on each new path. Zero means 32. After a
	// long [Path.SampleRTT], the default controller sends fewer until the path has proved fast.
	InitialPackets uint16
	// Classic, if not nil, replaces the probe timeout and, if it says so, loss detection by time.
	Classic *ClassicLoss
	// Congestion makes the congestion controller. Nil, or a nil result, means [DefaultCongestion].
	Congestion func() Congestion
}

// Packet is something sent that is acknowledged, or lost, as a whole.
type Packet struct {
	// Number is above that of every earlier packet. Gaps are allowed.
	Number uint64
	// Size is in bytes, all parts together.
	Size int
	// Parts is how many datagrams carried it. Zero means one.
	Parts int
	// Began is when the first part left, if there are several.
	Began time.Duration
	// Ambiguous marks a resend whose ACK may answer an earlier copy.
	Ambiguous bool
}

// Observer hears the fate of packets, in runs of numbers. A run may span numbers
// that were never passed to Sent. A packet reported as lost is also reported as
// acknowledged if its ACK comes soon after. An Observer must not call the Path.
type Observer interface {
	Acked(Range)
	Lost(Range)
}

// PathStats is a snapshot of a [Path].
type PathStats struct {
	MinRTT, SmoothedRTT, RTTVar time.Duration
	Bandwidth                   int64 // in bytes a second: the controller's estimate, or else the pacing rate
	Window, InFlight            int   // bytes
	// PacketsLost and BytesLost count what was reported to Observer.Lost.
	PacketsLost, BytesLost uint64
	// SpuriousLosses counts the packets among those that had arrived after all.
	SpuriousLosses uint64
	// PacingRate is the most bytes a second that the pacer admits, or zero if it sets no limit.
	PacingRate int64
	// RecentLoss is the share, from 0 to 1, of the last few hundred packets that were lost.
	RecentLoss float64
	// ECN says that the path has passed validation, so packets are marked. PacketsMarked
	// counts those that then met congestion, as the peer reports.
	ECN           bool
	PacketsMarked uint64
}

// Path is the sending side of one connection: the record of sent packets, the
// RTT estimate, loss detection, a [Congestion] controller and a pacer. Call Init first.
type Path struct {
	control Congestion
	pacer   TokenBucket
	rtt     RTT
	record  record
	classic *classic      // nil unless configured
	ecn     *ecnValidator // made at the first test

	packetSize int
	inFlight   int64
	rateCap    int64
	pacedUntil time.Duration // when the pacer last asked to be woken
	lateness   time.Duration // how late that has lately been
	meanAge    time.Duration // of packets when they are acknowledged

	maxAckDelay    time.Duration
	ackDelay       time.Duration // the longest that the peer has lately held an ACK
	guessedRTT     bool          // the estimate rests on the handshake alone
	idle           bool          // the sender has run out of data since it last sent
	mayBurst       bool          // the sender has run out of data since the pacer last held it back
	rateMeasured   bool          // an ACK has come on this path while the sender had more to send
	received       uint8         // packets of the peer's data since the controller last heard of an ACK
	useECN         bool          // the peer reports marks
	initialPackets uint16        // the initial window in packets, or 0 for the default
	probeCredit    int32         // bytes that may pass the window
	recentLoss     recentLoss

	nextNumber uint64        // one past the largest sent
	lastSent   time.Duration // when that left
	ackedEnd   uint64        // one past the largest known to have arrived
	lossAt     time.Duration // when the next packet below that is overdue
	reorder    time.Duration // how late packets have been seen to be
	narrowedAt time.Duration
	lossyUntil time.Duration
	blackHole  blackHole

	lastAckedAt time.Duration // when a packet was last newly acknowledged
	probedAt    time.Duration
	probes      int32
	backoffs    int32 // probe timeouts since the last RTT sample; sets the backoff

	packetsLost, bytesLost, spurious uint64
}

// Init prepares p, and forgets whatever it held.
func (p *Path) Init(cfg PathConfig) {
	*p = Path{maxAckDelay: cfg.MaxAckDelay, initialPackets: cfg.InitialPackets, lossAt: Never}
	if p.maxAckDelay <= 0 {
		p.maxAckDelay = defaultMaxAckDelay
	}
	if cfg.Classic != nil {
		p.classic = newClassic(*cfg.Classic)
	}
	p.packetSize = positiveOr(cfg.PacketSize, defaultPacketSize)
	if cfg.Congestion != nil {
		p.control = cfg.Congestion()
	}
	if p.control == nil {
		p.control = DefaultCongestion()
	}
	started := p.event(PathStarted)
	started.Seed = cfg.Seed
	p.control.OnPath(started)
	p.resetPacer()
}

// event describes p to its controller.
func (p *Path) event(kind PathEventKind) PathEvent {
	return PathEvent{
		Kind: kind, PacketSize: p.packetSize, InFlight: p.InFlight(),
		InitialWindow: positiveOr(int(p.initialPackets), initialPackets) * p.packetSize,
		MinRTT:        p.rtt.Min(), Timeouts: p.Probes(), RateCap: p.rateCap,
	}
}

func (p *Path) notify(kind PathEventKind) {
	p.notifyECN(kind)
	if p.control != nil {
		p.control.OnPath(p.event(kind))
	}
}

// limits returns the controller's limits, within our own bounds.
func (p *Path) limits() (window int, rate int64) {
	if p.control == nil { // before Init
		return 0, 0
	}
	window, rate = p.control.Limits()
	if rate <= 0 || rate > maxRate {
		rate = maxRate
	}
	if p.rateCap > 0 {
		rate = min(rate, p.rateCap)
	}
	return min(max(window, p.packetSize), maxWindow), rate
}

// SetPacketSize changes the size of a full datagram.
func (p *Path) SetPacketSize(n int) {
	n = positiveOr(n, defaultPacketSize)
	if n != p.packetSize {
		p.blackHole = blackHole{}
		p.packetSize = n
		p.notify(PathPacketSize)
	}
}

// SetRateCap limits the sending rate. Zero lifts the limit.
func (p *Path) SetRateCap(bytesPerSecond int64) {
	p.rateCap = max(bytesPerSecond, 0)
	p.notify(PathUpdated)
}

// SampleRTT gives a round trip measured by other means, such as a handshake.
// It may be inflated, so it serves only until an ACK gives a better one. It must not be too short.
func (p *Path) SampleRTT(now, rtt time.Duration) {
	if p.rtt.Sampled() && !p.guessedRTT {
		return
	}
	p.rtt.Update(rtt, 0)
	p.guessedRTT = true
	p.notify(PathUpdated)
	p.tunePacer(now)
}

// Sent records a packet that expects an ACK. One whose number does not ascend
// is ignored. Of a packet in several parts, it charges the pacer for the last.
func (p *Path) Sent(now time.Duration, packet Packet) { p.sent(now, packet, false) }

// sent is Sent for a packet that may be marked ECT(0).
func (p *Path) sent(now time.Duration, packet Packet, marked bool) {
	if packet.Number < p.nextNumber {
		return
	}
	if p.control == nil {
		p.Init(PathConfig{})
	}
	size := min(max(packet.Size, 1), math.MaxInt32)
	datagram, began := size, now
	if packet.Parts > 1 {
		datagram /= packet.Parts
		began = min(packet.Began, now)
	}
	p.pacer.Take(now, datagram)
	p.probeCredit = max(p.probeCredit-int32(size), 0)

	p.inFlight += int64(size)
	p.idle = false
	s := p.record.push()
	s.number = packet.Number
	s.at = now
	s.size = uint32(size)
	s.datagram = uint16(min(datagram, math.MaxUint16))
	s.state = outstanding
	s.tag = 0
	s.marked = marked
	s.ambiguous = packet.Ambiguous
	s.sizeProbe = false
	p.control.OnSent(SentEvent{Now: now, Size: size, Began: began, InFlight: p.InFlight(), Tag: &s.tag})
	s.isolated = now > p.lastSent && now-p.lastSent >= p.ackHold()
	p.nextNumber = packet.Number + 1
	p.lastSent = now
}

// SentPart charges the pacer for a part of a packet other than its last.
func (p *Path) SentPart(now time.Duration, size int) {
	// A packet of many parts that overflows a queue is lost whole, and so is each
	// copy: nothing arrives from which to learn the rate. Halve it until one does.
	charge := int64(size)
	if p.blackHole.count > 1 {
		charge = max(charge, min(charge<<min(p.blackHole.count-1, 20), bytesIn(slowestPart, p.pacer.rate)))
	}
	p.pacer.Take(now, toInt(charge))
	p.control.OnSent(SentEvent{Now: now, Began: now, InFlight: p.InFlight()})
}

// Received notes a packet of size bytes from the peer. The peer's data may queue on its way
// here and delay its ACKs, which a controller should not take for congestion of our own.
func (p *Path) Received(size int) {
	if size >= minDataPacket && p.received < math.MaxUint8 {
		p.received++
	}
}

// Idle notes that the sender has run out of data, or of flow-control credit,
// with allowance left. The rate that follows says nothing about the path.
func (p *Path) Idle() {
	if !p.idle {
		p.idle = true
		p.notify(PathIdle)
	}
	if !p.mayBurst {
		p.mayBurst = true
		p.tunePacer(p.pacer.at)
	}
}

// Resume is for when the peer can be reached again after a silence. All that is
// in flight is reported lost, and the model of the path is kept.
func (p *Path) Resume(now time.Duration, o Observer) {
	p.giveUp(o, func(*sentPacket) bool { return true })
	p.record.clear()
	p.lossAt = Never
	p.lastAckedAt = now
	p.probes = 0
	p.backoffs = 0
	p.probeCredit = 0
	p.notify(PathOutage)
}

// Migrate is Resume on a new network path, of which nothing is known.
func (p *Path) Migrate(now time.Duration, o Observer) {
	p.Resume(now, o)
	p.rtt = RTT{}
	p.guessedRTT = false
	p.meanAge = 0
	p.ackDelay = 0
	p.reorder = 0
	p.blackHole = blackHole{}
	p.idle = false
	p.rateMeasured = false
	p.recentLoss = recentLoss{}
	p.notify(PathMigrated)
	p.resetPacer()
}

// Forget drops packets from the record, and draws no conclusion.
func (p *Path) Forget(numbers Range) {
	p.record.settleAll(numbers, func(_ int, s *sentPacket) {
		if s.state == outstanding {
			p.record.outstanding--
			p.inFlight -= int64(s.size)
		}
	})
	p.record.prune(0, 0)
	p.record.shrink()
	if p.record.outstanding == 0 {
		p.lossAt = Never
	}
	p.notify(PathUpdated)
}

// oldestNumber returns the lowest packet number whose ACK would still count.
func (p *Path) oldestNumber() uint64 {
	if p.record.head < len(p.record.packets) {
		return p.record.packets[p.record.head].number
	}
	return p.nextNumber
}

// InFlight returns the bytes that are neither acknowledged nor lost.
func (p *Path) InFlight() int { return toInt(p.inFlight) }

// Window returns how many bytes may be in flight.
func (p *Path) Window() int {
	window, _ := p.limits()
	return window
}

// SmoothedRTT returns the average round trip, or 100 ms before any sample.
func (p *Path) SmoothedRTT() time.Duration { return p.rtt.Smoothed() }

// Stats returns the current figures.
func (p *Path) Stats() PathStats {
	_, pacingRate := p.limits()
	bandwidth := pacingRate
	if pacingRate == maxRate {
		pacingRate = 0
	}
	if estimator, ok := p.control.(interface{ Bandwidth() int64 }); ok {
		bandwidth = estimator.Bandwidth()
	}
	ecn, marked := p.ecnStats()
	return PathStats{
		ECN: ecn, PacketsMarked: marked,
		MinRTT: p.rtt.Min(), SmoothedRTT: p.rtt.Smoothed(), RTTVar: p.rtt.Var(),
		Bandwidth: bandwidth, Window: p.Window(), InFlight: p.InFlight(),
		PacketsLost: p.packetsLost, BytesLost: p.bytesLost, SpuriousLosses: p.spurious,
		PacingRate: pacingRate, RecentLoss: p.recentLoss.share(),
	}
}
