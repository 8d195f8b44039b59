package reliability

import "time"

// maxQuantum is one batch of segmentation offload: no wake-up need wait for more.
const maxQuantum = 64 << 10

// Allowance returns the bytes that the pacer and the window admit now. A packet
// of any size may go while what is left of both is above zero.
func (p *Path) Allowance(now time.Duration) (paced, window int) {
	p.tunePacer(now)
	return p.pacer.Available(now), max(p.Window()-p.InFlight(), int(p.probeCredit))
}

// NextSend returns when the pacer next admits a burst that is worth waking for.
func (p *Path) NextSend(now time.Duration) time.Duration {
	quantum := min(bytesIn(timerSlack/2, p.pacer.rate), maxQuantum)
	return p.pacer.When(now, int(max(quantum, int64(p.packetSize))))
}

// tunePacer gives the pacer the controller's rate, and a burst that makes up for
// a late timer. A sender that pauses may save up more, so that traffic which
// comes in ticks leaves at once.
func (p *Path) tunePacer(now time.Duration) {
	if p.pacer.tokens <= 0 && !p.idle {
		p.mayBurst = false
	}
	window, rate := p.limits()
	burst := bytesIn(schedulingDelay, float64(rate)) + 2*int64(p.packetSize)
	if p.mayBurst {
		burst = max(burst, int64(min(initialPackets*p.packetSize, window)))
	}
	p.pacer.SetRate(now, rate, burst)
}

func (p *Path) resetPacer() {
	window, rate := p.limits()
	p.pacer = *NewTokenBucket(rate, int64(window))
	p.mayBurst = true
}
