package reliability

import "time"

// RTO returns the retransmission timeout of RFC 6298 section 2, without backoff:
// a second until there is a sample, and then no less than floor.
//
// It is for a protocol that prescribes this timeout but, unlike [ClassicLoss], finds
// other losses by time. That calls Expire no sooner than its timer allows, and
// in between finds overtaken packets with LossDeadline and DetectLoss.
func (p *Path) RTO(floor time.Duration) time.Duration {
	if !p.rtt.Sampled() {
		return time.Second
	}
	return max(p.rtt.PTO(0), floor)
}

// LossDeadline returns when to call DetectLoss, or Never.
func (p *Path) LossDeadline() time.Duration { return p.lossAt }

// DetectLoss is Expire without the probe timeout: it reports only packets that a
// later one has overtaken.
func (p *Path) DetectLoss(now time.Duration, o Observer) {
	if now >= p.lossAt {
		p.detectLoss(now, o, true)
	}
}
