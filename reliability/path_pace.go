package reliability

import "time"

// maxQuantum is one batch of segmentation offload: no wake-up need wait for more.
const maxQuantum = 64 << 10

// maxLateness is the most that the pacer makes up for a late timer or a coarse clock.
const maxLateness = 20 * time.Millisecond

// Allowance returns the bytes that the pacer and the window admit now. A packet
// of any size may go while what is left of both is above zero.
func (p *Path) Allowance(now time.Duration) (paced, window int) {
	if p.pacedUntil > 0 && now >= p.pacedUntil {
		p.lateness = max(min(now-p.pacedUntil, maxLateness), p.lateness-p.lateness/16)
		p.pacedUntil = 0
	}
	p.tunePacer(now)
	return p.pacer.Available(now), max(p.Window()-p.InFlight(), int(p.probeCredit))
}

// NextSend returns when the pacer next admits a burst that is worth waking for.
func (p *Path) NextSend(now time.Duration) time.Duration {
	quantum := min(bytesIn(timerSlack/2, p.pacer.rate), maxQuantum)
	p.pacedUntil = p.pacer.When(now, int(max(quantum, int64(p.packetSize))))
	return p.pacedUntil
}

// tunePacer gives the pacer the controller's rate, and a burst that makes up for
// a late timer. A sender that pauses may save up more, so that traffic which
// comes in ticks leaves at once, unless the path has lately lost packets.
func (p *Path) tunePacer(now time.Duration) {
	if p.pacer.tokens <= 0 && !p.idle {
		p.mayBurst = false
	}
	window, rate := p.limits()
	burst := bytesIn(max(schedulingDelay, p.lateness+timerSlack), float64(rate)) + 2*int64(p.packetSize)
	if p.mayBurst && !p.Lossy(now) {
		burst = max(burst, int64(min(initialPackets*p.packetSize, window)))
	}
	p.pacer.SetRate(now, rate, burst)
}

func (p *Path) resetPacer() {
	window, rate := p.limits()
	p.pacer = *NewTokenBucket(rate, int64(window))
	p.mayBurst = true
}
