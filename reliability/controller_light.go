package reliability

import "time"

// This file lets a light flow keep its rate through random loss. Such a flow sends what its
// application offers, so a backoff delays or drops its events at once, and it has too few
// packets to prove soon that the loss was random.

const (
	// A flow counts as light for lightRounds round trips after it was short of data.
	lightRounds = 2
	// It may lose up to lightLoss of its packets, and lightSurplus packets more. Loss of 5% in bursts of
	// three seldom reaches that, and a flow at twice a policer's rate does in under 100 packets.
	lightLoss    = 0.12
	lightSurplus = 32
	// longestRun is how many losses in a row count. More are an outage, or their ACKs were lost.
	// Until settledBursts bursts have been sent, all count: a bulk flow's first flight overflows in one run.
	longestRun    = 8
	settledBursts = 8
	// firstMargin is the loss that it is allowed on top of twice that of its first packets.
	firstMargin = 0.02
	// The loss of first packets is taken to be higher by so many, which counts while they are few.
	priorFirstLosses = 3
	// After more loss than that, or any backoff, its loss is judged like any other's for lightDoubt.
	lightDoubt = 10 * time.Second
)

// lightTest decides whether a light flow's loss may be put down to chance. A policer or a
// short queue drops the end of each burst, where chance takes the first packet as often as any.
// So the test counts the packets of a run singly, and compares their loss with that of first packets.
type lightTest struct {
	doubtUntil time.Duration
	firsts     tally   // of about the last lossMemory packets that followed a pause
	surplus    float32 // a cumulative sum of the loss beyond the tolerance
	run        float32 // packets counted of the last run of losses
}

// countLoss takes lost packets. follows says that the packet before was lost too.
func (l *lightTest) countLoss(s Stamp, packets float64, follows bool) {
	if !follows {
		l.run = 0
	}
	if l.firsts.total() >= settledBursts {
		packets = min(packets, max(longestRun-float64(l.run), 0))
	}
	l.run += float32(packets)
	l.observe(s, 0, packets)
}

// observe takes the fate of packets, of which a small one counts in full. A negative loss takes one back.
func (l *lightTest) observe(s Stamp, acked, lost float64) {
	if s.first {
		if l.firsts.total() > lossMemory {
			l.firsts = tally{l.firsts.acked / 2, l.firsts.lost / 2}
		}
		l.firsts.add(min(acked, 1), min(max(lost, -1), 1))
	}
	l.surplus = max(l.surplus+float32(lost-l.tolerance()*(acked+max(lost, 0))), 0)
	if l.surplus > lightSurplus {
		l.surplus = lightSurplus
		l.doubt(s.at)
	}
}

// tolerance returns the share of packets that may be lost.
func (l *lightTest) tolerance() float64 {
	firstLoss := float64((l.firsts.lost + priorFirstLosses) / (l.firsts.total() + 1))
	return min(2*firstLoss+firstMargin, lightLoss)
}

// doubt withdraws the allowance for a time.
func (l *lightTest) doubt(at time.Duration) { l.doubtUntil = max(l.doubtUntil, at+lightDoubt) }

// isLight reports whether the application sets the rate, and nothing suggests that the path is full.
func (c *Controller) isLight(now time.Duration) bool {
	limited := c.limitedUntil > 0 && now < c.limitedUntil+lightRounds*c.delay.rtt()
	queued := c.loss.queued >= 2 && c.delay.queue() > c.queueLimit()/4
	congested := queued || c.backoff.lossy || now < c.light.doubtUntil
	return limited && !congested && !c.messages.inUse()
}
