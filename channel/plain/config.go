package plain

import (
	"time"

	"github.com/wiresocket-go/stack/channel/internal/state"
)

const (
	maxRTO        = 30 * time.Second
	defaultWindow = 256 // §11.4
	maxWindow     = 1 << 30
)

func (c *framing) windowSize() uint64 {
	return uint64(min(state.PositiveOr(c.Cfg.WindowSize, defaultWindow), maxWindow))
}

func (c *framing) maxRetries() int { return state.PositiveOr(c.Cfg.MaxRetries, 10) }

func (c *framing) baseRTO() time.Duration {
	return min(state.PositiveOr(c.Cfg.BaseRTO, 200*time.Millisecond), maxRTO)
}

// giveUpAfter is how long §11.6 takes to use up this many retries.
func (c *framing) giveUpAfter(retries int) (total time.Duration) {
	rto := c.baseRTO()
	for range min(retries, 1<<16) + 1 {
		total += rto
		rto = min(2*rto, maxRTO)
	}
	return total
}
