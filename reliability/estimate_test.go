package reliability

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

func TestRTTFollowsRFC9002(t *testing.T) {
	var r RTT
	assert.Equal(t, 300*ms, r.PTO(0))
	r.Update(80*ms, 10*ms)
	assert.Equal(t, RTT{80 * ms, 80 * ms, 80 * ms, 40 * ms}, r, "the first delay is ignored")
	r.Update(130*ms, 10*ms)
	assert.Equal(t, []time.Duration{130 * ms, 80 * ms, 85 * ms, 40 * ms}, []time.Duration{r.Latest(), r.Min(), r.Smoothed(), r.Var()})
	assert.Equal(t, 250*ms, r.PTO(5*ms))
	for range 200 {
		r.Update(80*ms, second)
	}
	assert.InDelta(t, 83*ms, r.PTO(0), 100, "no delay takes a sample below the minimum")
}

func TestTokenBucket(t *testing.T) {
	b := NewTokenBucket(1000, 500)
	assert.Equal(t, 500, b.Available(time.Hour))
	b.Take(time.Hour, 700)
	assert.Zero(t, b.Available(time.Hour))
	assert.Equal(t, time.Hour+300*ms, b.When(time.Hour, 100))
	assert.Equal(t, time.Hour+700*ms, b.When(time.Hour, 9999), "full is the most there can be")

	b.SetRate(time.Hour+400*ms, 10, 300)
	assert.Equal(t, 210, b.Available(time.Hour+1400*ms))
	b.SetRate(time.Hour+1400*ms, 0, 100)
	assert.Equal(t, 100, b.Available(2*time.Hour))
	b.Take(2*time.Hour, 1)
	assert.Equal(t, Never, b.When(2*time.Hour, 100))
}

func TestTokenBucketWakesOnTime(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		b := NewTokenBucket(rapid.Int64Range(1, 1e11).Draw(t, "rate"), 1e6)
		var now time.Duration
		for _, n := range rapid.SliceOf(rapid.IntRange(1, 1e6)).Draw(t, "takes") {
			at := b.When(now, n)
			require.GreaterOrEqual(t, b.Available(at), n)
			if early := at - time.Microsecond; early > now {
				require.Less(t, b.Available(early), n)
			}
			now = at
			b.Take(now, n)
		}
	})
}

func TestCreditStaysAheadOfSlowStart(t *testing.T) {
	const rtt, limit = 50 * ms, 32 << 20
	c := NewCredit(64<<10, limit)
	var now time.Duration
	var total uint64
	for perRound := uint64(32 << 10); perRound < 4*limit; perRound *= 2 {
		for range 16 {
			now, total = now+rtt/16, total+perRound/16
			c.Consumed(now, total, rtt)
		}
		assert.GreaterOrEqual(t, c.Window(), min(3*perRound, limit))
		assert.LessOrEqual(t, c.Window(), min(5*perRound, limit))
	}
	c.Shrink(1000)
	c.Consumed(now+second, total, rtt)
	c.Consumed(now+2*second, total, rtt)
	assert.EqualValues(t, 1000, c.Window(), "nothing was read")
}

func TestCreditFollowsTheReader(t *testing.T) {
	slow, local := NewCredit(64<<10, 1<<30), NewCredit(64<<10, 1<<30)
	for i := range uint64(1000) {
		slow.Consumed(time.Duration(i)*second, i*100_000, 50*ms)
		local.Consumed(time.Duration(i)*ms/10, i*100_000, 20*time.Microsecond)
	}
	assert.EqualValues(t, 64<<10, slow.Window())
	assert.EqualValues(t, 8e6, local.Window(), "four times 2 ms at 1 GB/s")
}

func TestControllerAlone(t *testing.T) {
	var c Controller
	c.Init(1000, 1)
	assert.Equal(t, 32000, c.Window())
	arrives, vanishes, resent := c.Sent(0, 30000), c.Sent(0, 1000), c.Sent(0, 1000)
	c.Acked(100*ms, 30000, arrives, false)
	c.Lost(1000, vanishes)
	assert.Equal(t, 1000, c.InFlight())
	c.Acked(100*ms, 1000, resent, true)
	c.Update(100 * ms)
	assert.EqualValues(t, 310_000, c.Bandwidth())
	assert.Greater(t, c.PacingRate(), c.Bandwidth())
	c.SetRateCap(5000)
	assert.EqualValues(t, 5000, c.PacingRate())
}
