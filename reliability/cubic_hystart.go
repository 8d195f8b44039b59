package reliability

import "time"

// The constants of RFC 9406 section 4.3.
const (
	hystartMinRise     = 4 * time.Millisecond
	hystartMaxRise     = 16 * time.Millisecond
	hystartRiseDivisor = 8
	hystartSamples     = 8
	hystartCSSDivisor  = 4
	hystartCSSRounds   = 5
)

// hystart is HyStart++ (RFC 9406 section 4.2), which ends slow start before the queue
// overflows. When the round trip rises it begins conservative slow start (CSS), and ends
// that after five rounds unless the round trip falls again.
type hystart struct {
	roundStart  time.Duration
	previousMin time.Duration // the lowest round trip of the last round, or zero
	currentMin  time.Duration
	baseline    time.Duration // the lowest round trip of the round that began CSS, or zero outside CSS
	samples     int32
	cssRounds   int32
}

// observe takes an ACK, whose newest packet left at sentAt.
func (h *hystart) observe(now, sentAt, rtt time.Duration) {
	if sentAt >= h.roundStart {
		h.roundStart = now
		h.previousMin = h.currentMin
		h.currentMin = 0
		h.samples = 0
		if h.baseline > 0 {
			h.cssRounds++
		}
	}
	if rtt <= 0 {
		return
	}
	if h.currentMin == 0 || rtt < h.currentMin {
		h.currentMin = rtt
	}
	h.samples++
	rise := min(max(h.previousMin/hystartRiseDivisor, hystartMinRise), hystartMaxRise)
	switch {
	case h.samples < hystartSamples:
	case h.currentMin < h.baseline:
		h.baseline = 0
		h.cssRounds = 0
	case h.baseline == 0 && h.previousMin > 0 && h.currentMin >= h.previousMin+rise:
		h.baseline = h.currentMin
	}
}

// divisor returns by how much the window grows more slowly than in plain slow start.
func (h *hystart) divisor() float64 {
	if h.baseline > 0 {
		return hystartCSSDivisor
	}
	return 1
}

// done reports whether congestion avoidance should begin.
func (h *hystart) done() bool { return h.cssRounds >= hystartCSSRounds }
