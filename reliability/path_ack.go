package reliability

import (
	"cmp"
	"sync"
	"time"
)

// ackSummary gathers what is new in one ACK.
type ackSummary struct {
	run      run
	any      bool
	largest  uint64        // the largest number newly acknowledged
	sentAt   time.Duration // when that left
	givesRTT bool          // the ACK surely answers that packet, so it gives an RTT sample
	ackedEnd uint64
	marked   int    // how many were sent as ECT(0)
	datagram uint16 // the largest size that got through

	event *AckEvent
}

// ackEvents are borrowed for one ACK, so an idle Path holds none.
var ackEvents = sync.Pool{New: func() any { return new(AckEvent) }}

// addOutcome adds a packet to a list. Packets that left together share an entry.
func addOutcome(list []Outcome, s *sentPacket, ambiguous, spurious bool) []Outcome {
	if n := len(list); n > 0 && !ambiguous && !spurious {
		last := &list[n-1]
		if last.SentAt == s.at && last.Tag == s.tag && !last.Ambiguous && !last.Spurious && last.Size <= maxWindow && s.size <= maxWindow {
			last.Size += int(s.size)
			return list
		}
	}
	return append(list, Outcome{SentAt: s.at, Size: int(s.size), Tag: s.tag, Ambiguous: ambiguous, Spurious: spurious})
}

// addLoss is addOutcome for a lost packet. follows says that the one before was lost too.
func addLoss(list []Outcome, s *sentPacket, follows bool) []Outcome {
	if !follows {
		return append(list, Outcome{SentAt: s.at, Size: int(s.size), Tag: s.tag})
	}
	n := len(list)
	list = addOutcome(list, s, false, false)
	if len(list) > n {
		list[n].FollowsLoss = true
	}
	return list
}

// report passes an event to the controller if anything has happened, and gives it back to the pool.
func (p *Path) report(now time.Duration, e *AckEvent) {
	if len(e.Delivered) > 0 || len(e.Lost) > 0 || e.AfterOutage {
		e.Now = now
		e.InFlight = p.InFlight()
		e.Received = int(p.received)
		p.received = 0
		e.LatestRTT = p.rtt.Latest()
		e.SmoothedRTT = p.rtt.Smoothed()
		e.MinRTT = p.rtt.Min()
		p.control.OnAck(e)
	}
	*e = AckEvent{Delivered: e.Delivered[:0], Lost: e.Lost[:0]}
	ackEvents.Put(e)
}

// Ack takes the ranges of one ACK, in any order. The peer held it for delay
// after the largest number arrived; a negative delay means that it does not say.
// Numbers that were not sent, or are already acknowledged, have no effect.
func (p *Path) Ack(now time.Duration, ranges []Range, delay time.Duration, o Observer) {
	n := ackSummary{ackedEnd: p.ackedEnd, event: ackEvents.Get().(*AckEvent)}
	var end uint64
	for _, r := range ranges {
		if r.Len() > 0 {
			end = max(end, r.End)
		}
		p.record.settleAll(r, func(i int, s *sentPacket) {
			p.acked(now, s, &n)
			done, ok := n.run.add(i, s.number)
			if ok {
				o.Acked(done)
			}
		})
	}
	if !n.any {
		ackEvents.Put(n.event)
		return
	}
	o.Acked(n.run.numbers)
	for i := range n.event.Delivered {
		if o := &n.event.Delivered[i]; !o.Ambiguous {
			age := now - o.SentAt
			p.meanAge = cmp.Or(p.meanAge, age)
			p.meanAge += (age - p.meanAge) / 16
		}
	}

	// The delay belongs to the largest number (RFC 9002 section 5.1). If that
	// expected no ACK, the sample stands, but the delay is not its own.
	if n.givesRTT && (n.largest >= p.ackedEnd || delay < 0) {
		if end != n.largest+1 {
			delay = min(delay, 0)
		}
		n.event.AckDelay = min(max(delay, 0), p.maxAckDelay)
		p.sampleAck(now-n.sentAt, n.event.AckDelay)
	}
	p.ackedEnd = n.ackedEnd
	p.blackHole.arrived(n.datagram)

	if p.ecn != nil {
		n.event.Marked = p.ecn.acked(ecnAck{end: min(end, p.nextNumber), marked: n.marked, nextNumber: p.nextNumber})
	}

	// Loss in an outage says nothing about congestion.
	n.event.AfterOutage = p.probes >= outageProbes
	p.rateMeasured = p.rateMeasured || !p.idle && now > p.lastSent // and not just as a burst begins
	p.lastAckedAt = now
	p.probes = 0
	p.probeCredit = 0
	p.detectLoss(now, o, n.event)
	p.report(now, n.event)
	p.tunePacer(now)
}

// acked handles one packet that is newly acknowledged.
func (p *Path) acked(now time.Duration, s *sentPacket, n *ackSummary) {
	age := now - s.at
	// The receiver keeps the parts of a lost packet, so a late ACK of one with
	// several may be the work of a resend that is still under way.
	multipart := s.size > uint32(s.datagram)
	ambiguous := s.ambiguous || multipart && s.state != outstanding
	if !n.any || s.number > n.largest {
		n.any = true
		n.largest = s.number
		n.sentAt = s.at
		n.givesRTT = !ambiguous
	}
	if s.marked {
		n.marked++
	}
	n.datagram = max(n.datagram, p.largestDatagram(s))

	switch {
	case !ambiguous:
		p.arrived(s.number, n)
		if s.number < p.ackedEnd {
			p.widenReordering(age)
		}
	case age >= p.rtt.Min()/2 || multipart:
		p.arrived(s.number, n)
	default:
		// Too soon to answer this copy (RFC 8985 section 6.2), so the first was only late.
		p.spurious++
		p.widenReordering(p.lossDelay() + age)
	}

	if s.state != outstanding {
		if !ambiguous && !s.sizeProbe {
			p.spurious++
			p.recentLoss.retract()
			n.event.Delivered = addOutcome(n.event.Delivered, s, false, s.state == missing)
		}
		return
	}
	p.recentLoss.addDelivered()
	p.record.outstanding--
	p.inFlight -= int64(s.size)
	n.event.Delivered = addOutcome(n.event.Delivered, s, s.ambiguous, false)
}

// arrived notes that this very packet got through, and so overtook all before it.
func (p *Path) arrived(number uint64, n *ackSummary) {
	n.ackedEnd = max(n.ackedEnd, number+1)
	if p.classic != nil {
		p.classic.arrived(number)
	}
}

func (p *Path) sampleAck(sample, delay time.Duration) {
	if p.guessedRTT {
		p.rtt = RTT{}
		p.guessedRTT = false
	}
	p.ackDelay = max(delay, p.ackDelay-p.ackDelay/16)
	p.rtt.Update(sample, delay)
	// Only a sample ends the backoff (Karn's rule, RFC 6298 section 5). Else a
	// timeout that is too short would make every ACK ambiguous, for good.
	p.backoffs = 0
}
