package reliability

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

func TestAckLogReportsAllThatArrivedAndNothingElse(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var l AckLog
		var arrived set
		var named [universe]int
		var largest uint64
		limit := rapid.IntRange(2, 12).Draw(t, "limit")
		report := func() {
			ranges, _ := l.Report(0, nil, limit)
			require.LessOrEqual(t, len(ranges), limit)
			require.Equal(t, largest+1, ranges[0].End)
			for i, r := range ranges {
				require.True(t, i == 0 || r.End < ranges[i-1].Start, "descending")
				for n := r.Start; n < r.End; n++ {
					named[n]++
				}
			}
		}
		for _, n := range rapid.SliceOfNDistinct(rapid.Uint64Range(0, universe-1), 1, -1, rapid.ID).Draw(t, "numbers") {
			l.Add(0, n)
			arrived[n], largest = true, max(largest, n)
			require.True(t, l.Backlog())
			if rapid.IntRange(0, 9).Draw(t, "report") == 9 {
				report()
			}
		}
		for l.Backlog() {
			report()
		}
		for n, times := range named {
			require.Equal(t, arrived[n], times > 0, n)
		}
		for range ackRepeats * len(l.ranges) {
			report()
		}
		for n, times := range named {
			require.Equal(t, arrived[n], times >= ackRepeats, n)
		}
		require.Len(t, l.ranges, 1)
	})
}

func TestAckLogUrgencyAndDelay(t *testing.T) {
	var l AckLog
	ranges, _ := l.Report(0, nil, 8)
	assert.Empty(t, ranges)
	assert.False(t, l.Add(1*ms, 7))
	assert.False(t, l.Add(2*ms, 8))
	assert.True(t, l.Add(3*ms, 11), "opens a gap")
	assert.True(t, l.Add(4*ms, 9), "late")
	ranges, delay := l.Report(10*ms, []Range{{}}, 8)
	assert.Equal(t, []Range{{}, {11, 12}, {7, 10}}, ranges)
	assert.Equal(t, 7*ms, delay)
	l.Reset()
	assert.False(t, l.Backlog())
}

func TestAckLogIsBounded(t *testing.T) {
	var l AckLog
	for n := range uint64(3 * maxLogged) {
		l.Add(0, 2*n+10)
	}
	l.Add(0, 1)
	assert.Len(t, l.ranges, maxLogged)
	assert.True(t, slices.IsSortedFunc(l.ranges, func(a, b loggedRange) int { return int(a.Start) - int(b.Start) }))
}

// countAcks feeds 1,000 packets at a fixed interval, and counts the ACKs that fall due.
func countAcks(interval time.Duration, urgent bool) (acks int) {
	var timer AckTimer
	for i := range 1000 {
		now := time.Duration(i) * interval
		timer.Received(now, 1, urgent, 40*ms, 20*ms)
		if due := timer.Deadline(); due < now+interval {
			timer.Sent(due)
			acks++
		}
	}
	return acks
}

func TestAckTimerThinsAStream(t *testing.T) {
	assert.Equal(t, 1000, countAcks(15*ms, false), "lone packets")
	assert.Equal(t, 100, countAcks(ms/10, false), "one in ten")
	assert.Equal(t, 100, countAcks(ms/10, true), "under constant reordering too")
	assert.Equal(t, 250, countAcks(3*ms, false), "a quarter of a round trip apart")
}

func TestAckTimerDeadlines(t *testing.T) {
	var timer AckTimer
	assert.Equal(t, Never, timer.Deadline())
	timer.Received(0, 1, false, second, 20*ms)
	assert.Zero(t, timer.Deadline(), "a lone packet")
	timer.Sent(0)
	assert.False(t, timer.Pending())
	timer.Received(ms, 1, false, second, 20*ms)
	assert.Equal(t, 21*ms, timer.Deadline(), "the upper bound")
	timer.Received(2*ms, 1, true, second, 20*ms)
	assert.Equal(t, 2*ms, timer.Deadline(), "a new gap")
}

func TestAckTimerLearnsToWaitForAReply(t *testing.T) {
	var timer AckTimer
	wait := func(now time.Duration) time.Duration {
		timer.Received(now, 1, false, 40*ms, 20*ms)
		return timer.Deadline() - now
	}
	assert.Zero(t, wait(0))
	timer.Sent(0)
	timer.Replied(ms / 10)

	assert.Equal(t, replyWait, wait(second))
	timer.Replied(second + ms/10)
	timer.Sent(second + ms/10)

	assert.Equal(t, replyWait, wait(2*second))
	timer.Sent(2*second + replyWait)
	timer.Replied(2*second + 5*ms)
	assert.Zero(t, wait(3*second), "the wait ran out")
}
