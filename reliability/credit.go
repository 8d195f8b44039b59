package reliability

import "time"

const (
	// creditRounds is how many round trips of reading the window covers: one in
	// flight, and three behind a packet that is lost more than once. It also
	// stays ahead of a sender that doubles its rate each round trip.
	creditRounds = 4

	// minCreditRTT stands for the scheduling delays that outweigh a short path.
	minCreditRTT = 2 * timerSlack
)

// Credit sizes a receive window to the path. It grows with what the application
// reads in a round trip, so a reader that has stalled is granted nothing more.
type Credit struct {
	window, limit uint64
	since         time.Duration // when the current measurement began
	total         uint64        // what had been read by then
}

// NewCredit returns a window of first bytes that may grow to limit.
func NewCredit(first, limit uint64) Credit {
	return Credit{window: min(first, limit), limit: limit, since: Never}
}

// Window returns how many bytes the peer may send beyond those that were read.
func (c *Credit) Window() uint64 { return c.window }

// Consumed notes that the application has read total bytes so far.
func (c *Credit) Consumed(now time.Duration, total uint64, rtt time.Duration) {
	if c.since == Never || total < c.total {
		c.since = now
		c.total = total
		return
	}
	rtt = max(rtt, minCreditRTT)
	want := creditRounds * float64(total-c.total)
	if elapsed := now - c.since; elapsed >= rtt {
		want *= float64(rtt) / float64(elapsed)
		c.since = now
		c.total = total
	}
	if want >= float64(c.limit) {
		c.window = c.limit
	} else {
		c.window = max(c.window, uint64(want))
	}
}

// Shrink lowers the window to at most to bytes, from where it may grow again.
// Credit that the peer has already been told of is the caller's to honour.
func (c *Credit) Shrink(to uint64) {
	c.window = min(c.window, to)
	c.since = Never
}
