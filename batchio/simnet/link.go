package simnet

import (
	"math/rand/v2"
	"time"
)

const (
	headerSize  = 28 // IPv4 and UDP
	maxDatagram = 65507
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
}

// Stats counts a pipe's datagrams. Once none is in flight,
// Offered + Duplicated = Delivered + Dropped.Total().
type Stats struct {
	Offered, Duplicated, Delivered uint64
	OfferedBytes, DeliveredBytes   uint64 // without headers
	Dropped                        Drops
}

// Drops counts dropped datagrams by cause.
type Drops struct {
	Filter      uint64 // refused by the network's filter
	Outage      uint64 // sent while the pipe was down
	MTU         uint64 // too large
	Queue       uint64 // found the queue full
	Loss        uint64 // lost at random
	Unreachable uint64 // arrived at an address that is dead or has no socket
	Overflow    uint64 // arrived at a socket whose buffer was full
}

// Total returns the sum over all causes.
func (d Drops) Total() uint64 {
	return d.Filter + d.Outage + d.MTU + d.Queue + d.Loss + d.Unreachable + d.Overflow
}

// A Pipe carries one direction of a [Path]. It is safe for concurrent use.
type Pipe struct {
	network *Network // whose lock guards the rest
	link    Link
	down    bool
	rand    *rand.Rand
	idleAt  time.Duration // when the bottleneck will have sent all that it holds
	stats   Stats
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
func (p *Pipe) admit(now time.Duration, size int, filtered bool) (copies int, departs time.Duration) {
	p.stats.Offered++
	p.stats.OfferedBytes += uint64(size)
	link, dropped := &p.link, &p.stats.Dropped
	p.idleAt = max(p.idleAt, now)
	switch {
	case filtered:
		dropped.Filter++
	case p.down:
		dropped.Outage++
	case size > maxDatagram || link.MTU > 0 && size > link.MTU:
		dropped.MTU++
	case link.Queue > 0 && p.idleAt-now > link.Queue:
		dropped.Queue++
	default:
		if link.Rate > 0 {
			p.idleAt += time.Duration(size+headerSize) * 8 * time.Second / time.Duration(link.Rate)
		}
		switch {
		case p.happens(link.Loss):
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
