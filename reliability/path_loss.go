package reliability

import "time"

const (
	probePackets = 2
	outageProbes = 3 // this many probe timeouts in a row are an outage
	maxBackoff   = 2 * time.Second
	lossyFor     = 10 * time.Second

	// probedLifetime is how long a packet given up at a probe timeout can still
	// be timed, which is how we learn that the round trip has leapt.
	probedLifetime = time.Minute
)

// PTO returns the probe timeout without backoff. It allows for the ACK delay
// and the reordering that have been seen, not for the worst that might be.
// With [ClassicLoss] it is the RTO.
func (p *Path) PTO() time.Duration {
	if p.classic != nil {
		return p.classic.rto(&p.rtt)
	}
	return max(p.rtt.PTO(p.ackDelay), p.rtt.Smoothed()+p.reorder)
}

// Probes returns how many probe timeouts have passed since a packet was last acknowledged.
func (p *Path) Probes() int { return int(p.probes) }

// Lossy reports whether a packet was found lost within the last 10 seconds.
func (p *Path) Lossy(now time.Duration) bool { return now < p.lossyUntil }

// Deadline returns when to call Expire, or Never.
func (p *Path) Deadline() time.Duration {
	if p.lossAt != Never {
		return p.lossAt
	}
	oldest := p.record.oldestFlying()
	if oldest == nil {
		return Never
	}
	if p.classic != nil { // RFC 6298 sections 5.3 and 5.6
		return max(oldest.at, p.lastAckedAt, p.probedAt) + p.classic.Backoff(p.PTO(), int(p.backoffs))
	}
	// Timing the oldest packet, not the newest, repairs a thin stream without
	// waiting for its next packet's ACK. In a dense one, ACKs are thinned, and
	// each shows that the path still works.
	from, pto := oldest.at, p.PTO()
	if !oldest.isolated {
		from = max(from, p.lastAckedAt) + max(p.ackHold()-p.ackDelay, 0)
	}
	if p.backoffs > 0 {
		from = max(from, p.probedAt)
		limit := max(maxBackoff, 2*pto)
		for i := int32(0); i < p.backoffs && pto < limit; i++ {
			pto = min(2*pto, limit)
		}
	}
	return from + pto
}

// Expire runs the timer if it is due. On a probe timeout it returns true, reports
// the oldest packet or two as lost without slowing down, and lets two packets
// past the window, and in an outage past the pacer. The caller should then send something that
// draws an ACK.
func (p *Path) Expire(now time.Duration, o Observer) (probe bool) {
	if now < p.Deadline() {
		return false
	}
	if p.lossAt != Never {
		event := ackEvents.Get().(*AckEvent)
		p.detectLoss(now, o, event)
		p.report(now, event)
		if now < p.Deadline() {
			return false
		}
	}
	p.probes++
	p.backoffs++
	p.probedAt = now
	if p.classic != nil {
		p.classic.timedOut = p.nextNumber
	}
	p.probeCredit = int32(probePackets * p.packetSize)
	if p.probes >= outageProbes { // earlier, on a short path, probes would outrun a low rate
		p.pacer.advance(now)
		p.pacer.tokens = max(p.pacer.tokens, float64(p.probeCredit))
	}

	packets, bytes := 0, int64(0)
	p.giveUp(o, func(s *sentPacket) bool {
		more := packets == 0 || packets < probePackets && now-s.at >= p.PTO()
		if p.probes >= outageProbes {
			// Give up as much as may be sent, so that the record cannot grow.
			more = bytes < int64(p.probeCredit)
		}
		packets++
		bytes += int64(s.size)
		return more
	})
	p.prune(now)
	p.notify(PathTimeout)
	return true
}

// giveUp reports the oldest packets in flight as lost, for as long as more
// agrees, and tells the controller nothing of it.
func (p *Path) giveUp(o Observer, more func(*sentPacket) bool) {
	var lost run
	for i := p.record.open; p.record.outstanding > 0; i++ {
		s := &p.record.packets[i]
		if s.state != outstanding {
			continue
		}
		if !more(s) {
			break
		}
		p.reportLost(i, &lost, o)
		s.state = probed
	}
	if lost.numbers.Len() > 0 {
		o.Lost(lost.numbers)
	}
}

// detectLoss declares lost each packet that a later one has overtaken and that
// is overdue (RFC 8985 section 6.2), and sets the timer for the next.
func (p *Path) detectLoss(now time.Duration, o Observer, event *AckEvent) {
	var lost run
	delay := p.lossDelay()
	p.lossAt = Never
	for i := p.record.open; i < len(p.record.packets); i++ {
		s := &p.record.packets[i]
		if s.number >= p.ackedEnd {
			break
		}
		if s.state >= missing {
			continue
		}
		if p.classic != nil && p.classic.Threshold > 0 {
			if !p.classic.lost(s.number) {
				break
			}
		} else if now-s.at < delay {
			p.lossAt = s.at + delay
			break
		}
		if s.state == outstanding {
			p.reportLost(i, &lost, o)
		}
		s.state = missing
		if s.sizeProbe {
			continue
		}
		if s.marked && p.ecn.explainsLoss() { // it says nothing about congestion or the packet size
			continue
		}
		if !event.AfterOutage {
			event.Lost = addLoss(event.Lost, s, p.followsLoss(i))
		}
		p.blackHole.lost(p.largestDatagram(s), p.packetSize)
		p.lossyUntil = now + lossyFor
		p.narrowReordering(now)
	}
	if lost.numbers.Len() > 0 {
		o.Lost(lost.numbers)
	}
	p.prune(now)
	if p.record.outstanding == 0 && p.lossAt == Never {
		p.record.shrink()
	}
}

// followsLoss reports whether the packet before the i-th was lost too, and was no probe for a larger size.
func (p *Path) followsLoss(i int) bool {
	return i > 0 && p.record.packets[i-1].state == missing && int(p.record.packets[i-1].datagram) <= p.packetSize
}

func (p *Path) reportLost(i int, lost *run, o Observer) {
	s := &p.record.packets[i]
	p.record.outstanding--
	p.inFlight -= int64(s.size)
	if !s.sizeProbe {
		p.packetsLost++
		p.recentLoss.addLost()
		p.bytesLost += uint64(s.size)
	}
	done, ok := lost.add(i, s.number)
	if ok {
		o.Lost(done)
	}
}

func (p *Path) prune(now time.Duration) {
	keep := p.lossDelay() + 2*p.PTO()
	p.record.prune(now-keep, now-keep-probedLifetime)
}

func (p *Path) ackHold() time.Duration { return ackHold(p.rtt.Smoothed(), p.maxAckDelay) }

// lossDelay returns the age at which an overtaken packet is lost.
func (p *Path) lossDelay() time.Duration {
	rtt := p.rtt.Smoothed()
	return max(rtt, p.rtt.Latest()) + max(rtt/8, p.reorder, timerSlack)
}

// widenReordering grows the reordering window to cover a packet that was overtaken and
// then acknowledged at the given age. The window stays within a round trip of
// the average packet, which under jitter is slower than the RTT samples are.
func (p *Path) widenReordering(age time.Duration) {
	late := age - p.rtt.Smoothed()
	p.reorder = max(p.reorder, min(late+late/4, max(p.rtt.Smoothed(), 2*p.meanAge)))
}

// narrowReordering shrinks the reordering window a little in each round trip with loss,
// so that repair is quick again once the reordering has stopped.
func (p *Path) narrowReordering(now time.Duration) {
	if now-p.narrowedAt >= p.rtt.Smoothed() {
		p.reorder -= p.reorder / 16
		p.narrowedAt = now
	}
}
