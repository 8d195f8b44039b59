package reliability

import "time"

// ClassicLoss makes a [Path] find losses as TCP long did, for protocols that
// prescribe it: by counting later packets, and by the timeout of RFC 6298.
type ClassicLoss struct {
	_ [0]func() // not comparable, so that it can gain fields of any type

	// Threshold is how many later packets must be acknowledged for one to be
	// lost. Zero leaves that to time, so that only the timeout is classic.
	Threshold int
	// InitialRTO holds until there is an RTT sample. MinRTO and MaxRTO bound the
	// timeout from then on. All three must be positive.
	InitialRTO, MinRTO, MaxRTO time.Duration
}

// Backoff returns rto, doubled the given number of times, up to MaxRTO.
func (c ClassicLoss) Backoff(rto time.Duration, times int) time.Duration {
	for ; times > 0 && rto < c.MaxRTO; times-- {
		rto *= 2
	}
	return min(rto, c.MaxRTO)
}

type classic struct {
	ClassicLoss
	ends     []uint64 // one past each of the Threshold largest numbers to arrive, descending
	timedOut uint64   // the first number sent after the last timeout
}

func newClassic(cfg ClassicLoss) *classic {
	return &classic{ClassicLoss: cfg, ends: make([]uint64, max(cfg.Threshold, 0))}
}

// rto follows RFC 6298 section 2.
func (c *classic) rto(rtt *RTT) time.Duration {
	if !rtt.Sampled() {
		return c.InitialRTO
	}
	return min(max(rtt.PTO(0), c.MinRTO), c.MaxRTO)
}

func (c *classic) arrived(number uint64) {
	end := number + 1
	for i, other := range c.ends {
		c.ends[i], end = max(end, other), min(end, other)
	}
}

// lost reports whether enough packets have overtaken this one. If it had already
// timed out, one that left after the timeout is enough.
func (c *classic) lost(number uint64) bool {
	return number < c.ends[len(c.ends)-1] || number < c.timedOut && c.timedOut < c.ends[0]
}
