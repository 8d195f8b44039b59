package reliability_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/reliability"
)

// An ackCounter is the receiving end of a stream: an Engine, its source of ACKs and its sink.
type ackCounter struct {
	engine reliability.Engine
	now    time.Duration
	acks   int
	space  [100]byte
}

func newAckCounter() *ackCounter {
	c := new(ackCounter)
	c.engine.Init(reliability.EngineConfig{})
	c.engine.Attach(c)
	return c
}

func (*ackCounter) Next(time.Duration) (reliability.Class, time.Duration) {
	return reliability.ClassNone, reliability.Never
}

func (*ackCounter) Fill(_ time.Duration, b *reliability.Builder) {
	if b.WantsAck {
		b.Append([]byte{1})
		b.WantsAck = false
	}
}

func (*ackCounter) Acked(reliability.Ref)        {}
func (*ackCounter) Lost(reliability.Ref)         {}
func (c *ackCounter) Begin(int) (uint64, []byte) { return uint64(c.acks), c.space[:] }

func (c *ackCounter) Commit(n int, _ reliability.SendOptions) int {
	c.acks++
	return n
}

// batch has packets arrive together after gap, and returns how many ACKs they draw at once.
func (c *ackCounter) batch(gap time.Duration, packets, size int, urgent bool) int {
	before := c.acks
	c.now += gap
	for range packets {
		c.engine.Received(reliability.Arrival{Urgent: urgent})
		c.engine.ReceivedSize(c.now, size)
	}
	c.engine.Send(c.now, c)
	return c.acks - before
}

// trains has n batches of 64 KiB arrive, and returns how many ACKs they draw.
func (c *ackCounter) trains(n int, gap time.Duration) (acks int) {
	for range n {
		acks += c.batch(gap, 64, 1024, false)
	}
	return acks
}

const fastGap = 50 * time.Microsecond

func TestOnlyALongFastStreamHasItsAcksThinned(t *testing.T) {
	assert.Equal(t, 2000, newAckCounter().trains(2000, 400*time.Microsecond))
	c := newAckCounter()
	assert.Equal(t, 252, c.trains(252, fastGap))
	c.trains(4, fastGap)
	assert.Equal(t, 100, c.trains(400, fastGap))
}

func TestAThinnedAckDoesNotWaitAtAGapOrAnEnd(t *testing.T) {
	c := newAckCounter()
	c.trains(400, fastGap)
	require.Zero(t, c.trains(1, fastGap))
	assert.Equal(t, 1, c.batch(fastGap, 1, 1024, true))
	require.Zero(t, c.trains(1, fastGap))
	assert.Equal(t, 1, c.batch(fastGap, 1, 300, false))
}

func TestASenderWithASmallWindowSeldomWaitsForAThinnedAck(t *testing.T) {
	c, waits := newAckCounter(), 0
	for range 4000 {
		if c.trains(1, fastGap) == 0 {
			waits++
			require.LessOrEqual(t, c.engine.Deadline(), c.now+time.Millisecond)
			require.Equal(t, 1, c.batch(c.engine.Deadline()-c.now, 0, 0, false))
		}
	}
	assert.Less(t, waits, 4000/200)
}

func TestVeryLargePacketsAreAcknowledgedInPairs(t *testing.T) {
	for size, want := range map[int]int{8972: 4, 32_736: 20} {
		c, acks := newAckCounter(), 0
		c.batch(0, 1, size, false)
		for range 40 {
			acks += c.batch(500*time.Microsecond, 1, size, false)
		}
		assert.Equal(t, want, acks)
	}
}
