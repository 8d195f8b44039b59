package state

import (
	"math"
	"time"
)

// maxQueueDelay is how long the unreliable events in a channel's queue may take to leave,
// at the path's rate, before Send refuses more. Such events lose their worth with age.
const maxQueueDelay = 250 * time.Millisecond

// noDelayLimit is Set.delayLimit on a path that is fast, or whose rate is unknown.
const noDelayLimit = math.MaxInt32

// delayed reports whether the channel sends unreliably, and what it has queued takes at least
// maxQueueDelay/divisor to leave. An empty queue never does, so one event always fits.
func (c *Channel) delayed(divisor uint64) bool {
	if c.reliable || c.unreliableUnsent() == 0 {
		return false
	}
	s := c.set
	if s.delayLimit == 0 {
		s.delayLimit = s.bytesInMaxDelay()
	}
	limit := uint64(s.delayLimit)
	return limit != noDelayLimit && s.HeldOut.queued*divisor >= limit && c.bytesAhead()*divisor >= limit
}

// bytesInMaxDelay returns how many bytes of unreliable events can leave in maxQueueDelay.
func (s *Set) bytesInMaxDelay() uint32 {
	if !s.Started {
		return noDelayLimit
	}
	rate := s.Profile.UnreliableRate(s.Conditions())
	if rate <= 0 {
		return noDelayLimit
	}
	return uint32(min(max(rate/int64(time.Second/maxQueueDelay), 1), noDelayLimit))
}

// bytesAhead returns how many queued bytes leave before the channel's queue of unreliable
// events is empty: its own, as many of each of its equals in priority, and all of those above.
func (c *Channel) bytesAhead() uint64 {
	own := c.unreliableUnsent()
	sum := own
	for _, other := range c.set.Active {
		switch {
		case other == c:
		case other.priority > c.priority:
			sum += other.unsent()
		case other.priority == c.priority:
			sum += min(other.unsent(), own)
		}
	}
	return sum
}
