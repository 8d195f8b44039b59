package simnet

import (
	"cmp"
	"math/rand/v2"
	"time"

	"github.com/wiresocket-go/stack/batchio"
)

const (
	headerSize   = 28 // IPv4 and UDP
	maxDatagram  = 65507
	fullDatagram = 1472 // on Ethernet
)

// Mbit is a [Link.Rate] of one megabit a second.
const Mbit = 1_000_000

// A Link describes one direction of a path. The zero Link is perfect and instant.
type Link struct {
	_ [0]func() // not comparable, so that it can gain fields of any type

	// Delay is the one-way delay, after the bottleneck.
	Delay time.Duration
	// Jitter moves each datagram's delay by up to this much either way, uniformly
	// but not below zero. It reorders.
	Jitter time.Duration
	// Loss and Duplicate are the chances, from 0 to 1, that a datagram that has
	// passed the bottleneck is lost, or arrives twice.
	Loss, Duplicate float64
	// Rate is the bottleneck in bits a second, counting 28 bytes of headers for
	// each datagram. Zero means none.
	Rate int64
	// Queue is the longest wait for the bottleneck; a datagram that would wait
	// longer is dropped. Zero means no limit.
	Queue time.Duration
	// MTU is the largest datagram that passes, not counting headers. Larger ones
	// vanish, with no error for the sender. Zero means UDP's own limit.
	MTU int
	// LossBurst is the mean number of datagrams in a row that Loss takes, with the same share
	// lost in all. Up to 1, each is lost by a chance of its own.
	LossBurst float64
	// Policer drops what exceeds a rate, without queueing. It comes ahead of the queue.
	Policer Policer
	// Fade drops all that is sent during its spells, as a radio link does.
	Fade Spells
	// Stall holds back what would arrive during its spells, and delivers it together at their
	// end. Short spells bunch datagrams as Wi-Fi does, and rare ones are delay spikes.
	Stall Spells
	// Cross is traffic of others, in bits a second, that shares the queue and the bottleneck
	// and never slows down. It comes in full, unmarked datagrams at random times, and is not counted.
	Cross int64
	// Mark makes the queue signal congestion early (RFC 3168 section 5). A datagram that
	// would wait longer than this gets the mark CE if its ECN field is set, and is dropped
	// if not. Queue still bounds the wait. Zero means no marking.
	Mark time.Duration
	// ECNFault is what the path does wrong with the ECN field, if anything.
	ECNFault ECNFault
}

// A Policer is a token bucket. The zero value passes everything. It stays comparable.
type Policer struct {
	// Rate is in bits a second, counting headers as [Link.Rate] does.
	Rate int64
	// Burst is the size of the bucket in bytes. It is read as at least two full datagrams.
	Burst int
}

// Spells are the last Length of every Period, counted from time zero. The zero value has
// none. It stays comparable.
type Spells struct{ Period, Length time.Duration }

// end returns when the spell that holds t ends, or t if there is none.
func (s Spells) end(t time.Duration) time.Duration {
	if s.Period <= 0 || t%s.Period < s.Period-s.Length {
		return t
	}
	return t - t%s.Period + s.Period
}

// Stats counts a pipe's datagrams. Once none is in flight,
// Offered + Duplicated = Delivered + Dropped.Total().
type Stats struct {
	Offered, Duplicated, Delivered uint64
	OfferedBytes, DeliveredBytes   uint64 // without headers
	Dropped                        Drops
	Marked                         uint64 // given the mark CE by the queue
}

// Drops counts dropped datagrams by cause.
type Drops struct {
	Filter      uint64 // refused by the network's filter
	Outage      uint64 // sent while the pipe was down, or in a fade
	MTU         uint64 // too large
	Policer     uint64 // exceeded the policer's rate
	Queue       uint64 // found the queue full, or came unmarked to a queue that would mark it
	Loss        uint64 // lost at random
	ECN         uint64 // dropped for its ECN field, by ECNDropped
	Unreachable uint64 // arrived at an address that is dead or has no socket
	Overflow    uint64 // arrived at a socket whose buffer was full
}

// Total returns the sum over all causes.
func (d Drops) Total() uint64 {
	return d.Filter + d.Outage + d.MTU + d.Policer + d.Queue + d.Loss + d.ECN + d.Unreachable + d.Overflow
}

// A Pipe carries one direction of a [Path]. It is safe for concurrent use.
type Pipe struct {
	network *Network // whose lock guards the rest
	link    Link
	down    bool
	rand    *rand.Rand
	idleAt  time.Duration // when the bottleneck will have sent all that it holds
	stats   Stats

	losing    bool          // the last datagram was lost at random
	spent     float64       // bytes missing from the policer's bucket
	policedAt time.Duration // as of then
	crossAt   time.Duration // when the next datagram of cross traffic comes, or 0
}

// Link returns the pipe's present settings.
func (p *Pipe) Link() Link {
	p.network.mu.Lock()
	defer p.network.mu.Unlock()
	return p.link
}

// Set changes the pipe's settings for the datagrams sent from now on.
func (p *Pipe) Set(link Link) {
	p.network.mu.Lock()
	defer p.network.mu.Unlock()
	p.link = link
}

// SetOutage starts or ends an outage, during which the pipe drops all that is sent.
func (p *Pipe) SetOutage(down bool) {
	p.network.mu.Lock()
	defer p.network.mu.Unlock()
	p.down = down
}

// Stats returns the pipe's counters.
func (p *Pipe) Stats() Stats {
	p.network.mu.Lock()
	defer p.network.mu.Unlock()
	return p.stats
}

// admit decides how many copies of a datagram will arrive, and when it leaves the bottleneck.
// It sets the ECN field with which they arrive.
func (p *Pipe) admit(now time.Duration, d *Datagram, filtered bool) (copies int, departs time.Duration) {
	size := len(d.Data)
	p.stats.Offered++
	p.stats.OfferedBytes += uint64(size)
	link, dropped := &p.link, &p.stats.Dropped
	p.admitCross(now)
	p.idleAt = max(p.idleAt, now)
	switch {
	case filtered:
		dropped.Filter++
	case p.down || link.Fade.end(now) > now:
		dropped.Outage++
	case size > maxDatagram || link.MTU > 0 && size > link.MTU:
		dropped.MTU++
	case !p.police(now, size):
		dropped.Policer++
	case p.queueDrops(now, d.ECN):
		dropped.Queue++
	default:
		if p.waitExceeds(now, link.Mark) {
			d.ECN = batchio.CE
			p.stats.Marked++
		}
		d.ECN = link.ECNFault.rewrite(d.ECN)
		p.idleAt += transmission(size, link.Rate)
		switch {
		case link.ECNFault == ECNDropped && d.ECN != batchio.NotECT:
			dropped.ECN++
		case p.loses():
			dropped.Loss++
		case p.happens(link.Duplicate):
			p.stats.Duplicated++
			copies = 2
		default:
			copies = 1
		}
	}
	return copies, p.idleAt
}

// queueDrops reports whether the queue refuses a datagram with this ECN field.
func (p *Pipe) queueDrops(now time.Duration, ecn batchio.ECN) bool {
	return p.waitExceeds(now, p.link.Queue) || ecn == batchio.NotECT && p.waitExceeds(now, p.link.Mark)
}

// waitExceeds reports whether a datagram would wait longer than a limit, where zero is none.
func (p *Pipe) waitExceeds(now, limit time.Duration) bool {
	return limit > 0 && p.idleAt-now > limit
}

// transmission returns how long a datagram takes at a rate, where zero is no limit.
func transmission(size int, rate int64) time.Duration {
	if rate <= 0 {
		return 0
	}
	return time.Duration(size+headerSize) * 8 * time.Second / time.Duration(rate)
}

// admitCross queues the cross traffic that has come by now.
func (p *Pipe) admitCross(now time.Duration) {
	if p.link.Cross <= 0 {
		p.crossAt = 0
		return
	}
	// What came before the last minute has no effect on the queue any more.
	p.crossAt = max(cmp.Or(p.crossAt, now), now-time.Minute)
	for p.crossAt <= now {
		if !p.queueDrops(p.crossAt, batchio.NotECT) {
			p.idleAt = max(p.idleAt, p.crossAt) + transmission(fullDatagram, p.link.Rate)
		}
		p.crossAt += 1 + time.Duration(p.rand.ExpFloat64()*float64(transmission(fullDatagram, p.link.Cross)))
	}
}

// police reports whether the policer passes a datagram, and charges it if so.
func (p *Pipe) police(now time.Duration, size int) bool {
	policer := p.link.Policer
	if policer.Rate <= 0 {
		return true
	}
	p.spent = max(p.spent-(now-p.policedAt).Seconds()*float64(policer.Rate)/8, 0)
	p.policedAt = now
	cost := float64(size + headerSize)
	if p.spent+cost > max(float64(policer.Burst), 2*max(cost, fullDatagram+headerSize)) {
		return false
	}
	p.spent += cost
	return true
}

// loses draws whether a datagram is lost at random. Bursts follow Gilbert's model of two states.
func (p *Pipe) loses() bool {
	chance, burst := p.link.Loss, p.link.LossBurst
	switch {
	case burst <= 1 || chance <= 0 || chance >= 1:
	case p.losing:
		chance = 1 - 1/burst
	default:
		chance /= (1 - chance) * burst
	}
	p.losing = p.happens(chance)
	return p.losing
}

func (p *Pipe) happens(chance float64) bool { return chance > 0 && p.rand.Float64() < chance }

// delay draws one datagram's delay.
func (p *Pipe) delay() time.Duration {
	delay := p.link.Delay
	if jitter := p.link.Jitter; jitter > 0 {
		delay += time.Duration(p.rand.Int64N(2*int64(jitter)+1)) - jitter
	}
	return max(delay, 0)
}

func (p *Pipe) delivered(size int) {
	p.stats.Delivered++
	p.stats.DeliveredBytes += uint64(size)
}
