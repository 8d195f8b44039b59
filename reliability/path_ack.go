package reliability

import "time"

// news is what one ACK has told.
type news struct {
	run      run
	any      bool
	largest  uint64        // the largest number newly acknowledged
	sentAt   time.Duration // when that left
	timeable bool          // and whether the ACK surely answers it
	ackedEnd uint64
	datagram uint16 // the largest size that got through

	// Packets that left together go to the controller together.
	group     Stamp
	groupSize int
}

// Ack takes the ranges of one ACK, in any order. The peer held it for delay
// after the largest number arrived; a negative delay means that it does not say.
// Numbers that were not sent, or are already acknowledged, have no effect.
func (p *Path) Ack(now time.Duration, ranges []Range, delay time.Duration, o Observer) {
	n := news{ackedEnd: p.ackedEnd}
	var end uint64
	for _, r := range ranges {
		if r.Len() > 0 {
			end = max(end, r.End)
		}
		p.record.settleAll(r, func(i int, s *sentPacket) {
			p.acked(now, s, &n)
			if done, ok := n.run.add(i, s.number); ok {
				o.Acked(done)
			}
		})
	}
	if !n.any {
		return
	}
	o.Acked(n.run.numbers)
	p.flushGroup(now, &n)

	// The delay belongs to the largest number (RFC 9002 section 5.1). If that
	// expected no ACK, the sample stands, but the delay is not its own.
	if n.timeable && (n.largest >= p.ackedEnd || delay < 0) {
		if end != n.largest+1 {
			delay = min(delay, 0)
		}
		p.sampleAck(now-n.sentAt, delay)
	}
	p.ackedEnd = n.ackedEnd
	p.hole.arrived(n.datagram)

	// Loss in an outage says nothing about congestion.
	outage := p.probes >= outageProbes
	p.heardAt, p.probes, p.probeCredit = now, 0, 0
	p.detectLoss(now, o, !outage)
	if outage {
		p.control.interrupt()
	}
	p.control.Update(now)
	p.tunePacer(now)
}

// acked handles one packet that is newly acknowledged.
func (p *Path) acked(now time.Duration, s *sentPacket, n *news) {
	age := now - s.at
	// The receiver keeps the parts of a lost packet, so a late ACK of one with
	// several may be the work of a resend that is still under way.
	parted := s.size > uint32(s.datagram)
	ambiguous := s.ambiguous || parted && s.fate != flying
	if !n.any || s.number > n.largest {
		n.any, n.largest, n.sentAt, n.timeable = true, s.number, s.at, !ambiguous
	}
	n.datagram = max(n.datagram, s.datagram)

	switch {
	case !ambiguous:
		p.arrived(s.number, n)
		if s.number < p.ackedEnd {
			p.widen(age)
		}
	case age >= p.rtt.Min()/2 || parted:
		p.arrived(s.number, n)
	default:
		// Too soon to answer this copy (RFC 8985 section 6.2), so the first was only late.
		p.spurious++
		p.widen(p.lossDelay() + age)
	}

	if s.fate != flying {
		if !ambiguous {
			p.spurious++
			p.control.ackedLate(now, int(s.size), s.stamp(), s.fate == missing)
		}
		return
	}
	p.record.flying--
	if s.ambiguous {
		p.control.Acked(now, int(s.size), s.stamp(), true)
		return
	}
	if s.stamp() != n.group || n.groupSize > maxWindow || s.size > maxWindow {
		p.flushGroup(now, n)
		n.group = s.stamp()
	}
	n.groupSize += int(s.size)
}

// arrived notes that this very packet got through, and so overtook all before it.
func (p *Path) arrived(number uint64, n *news) {
	n.ackedEnd = max(n.ackedEnd, number+1)
	if p.classic != nil {
		p.classic.arrived(number)
	}
}

func (p *Path) flushGroup(now time.Duration, n *news) {
	if n.groupSize > 0 {
		p.control.Acked(now, n.groupSize, n.group, false)
		n.groupSize = 0
	}
}

func (p *Path) sampleAck(sample, delay time.Duration) {
	if p.guessedRTT {
		p.rtt, p.guessedRTT = RTT{}, false
	}
	delay = min(max(delay, 0), p.maxAckDelay)
	p.ackDelay = max(delay, p.ackDelay-p.ackDelay/16)
	p.rtt.Update(sample, delay)
	// Only a sample ends the backoff (Karn's rule, RFC 6298 section 5). Else a
	// timeout that is too short would make every ACK ambiguous, for good.
	p.untimed = 0
}
