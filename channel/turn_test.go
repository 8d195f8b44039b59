package channel

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// sentOn returns the channel of each of the next n packets, which are one batch.
func sentOn(e *end, n int) (ids []uint8) {
	for range n {
		ids = append(ids, e.pull().bytes[0])
	}
	return ids
}

func TestATurnGrowsWithTheRate(t *testing.T) {
	for rate, packets := range map[int64]int{0: 1, 10e6: 1, 115e6: 9, 1e12: 54} {
		e := newEnd(t, true, Limits{})
		e.path.Rate = rate
		for id := range uint8(3) {
			fill(t, e.reliable(id), 10_000)
		}
		ids := sentOn(e, 6*packets)
		assert.Equal(t, []uint8{0, 1, 2, 0, 1, 2}, slices.Compact(ids), "at %d", rate)
	}
}

func TestANewEventEndsAnotherChannelsTurn(t *testing.T) {
	e := newEnd(t, true, Limits{})
	e.path.Rate = 1e12
	fill(t, e.reliable(1), 10_000)
	fill(t, e.reliable(2), 10_000)
	require.Equal(t, []uint8{1, 1, 1}, sentOn(e, 3))
	urgent := e.reliable(3)
	urgent.SetPriority(1)
	require.NoError(t, urgent.Send(event(10)))
	assert.Equal(t, []uint8{3}, sentOn(e, 1))
}

func TestATurnRunsToTheEndOfAChannelsLastEvent(t *testing.T) {
	e := newEnd(t, true, Limits{})
	e.path.Rate = 1e12
	for id := range uint8(20) {
		require.NoError(t, e.reliable(id).Send(event(100_000)))
	}
	var ids []uint8
	for range 20 {
		e.wait(time.Microsecond)
		ids = append(ids, sentOn(e, 44)...)
	}
	assert.Equal(t, []uint8{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10}, slices.Compact(ids))
}

func TestLongTurnsKeepToTheWeights(t *testing.T) {
	e := newEnd(t, true, Limits{FirstCredit: 32 << 20})
	e.path.Rate = 1e12
	light, heavy := e.reliable(1), e.reliable(2)
	heavy.SetWeight(3)
	var packets [3]float64
	for range 60 {
		fill(t, light, 10_000)
		fill(t, heavy, 10_000)
		for _, id := range sentOn(e, 44) {
			packets[id]++
		}
	}
	assert.InDelta(t, 3, packets[2]/packets[1], 0.3)
}

func TestManyBusyChannelsShareWhatMayBeQueued(t *testing.T) {
	e := newEnd(t, true, Limits{})
	for id := range 256 {
		require.NoError(t, e.reliable(uint8(id)).Send(event(1000)))
	}
	for id := range 256 {
		fill(t, e.Channel(uint8(id)), 1000)
		require.GreaterOrEqual(t, e.Channel(uint8(id)).Unsent(), 16<<10)
	}
	assert.Less(t, e.Stats().Held, 8<<20)
}

func TestMovedNamesTheChannelsWhoseDataHasMoved(t *testing.T) {
	l := newPair(t, true, Limits{})
	for _, e := range []*end{l.a, l.b} {
		assert.Len(t, slices.Collect(e.Moved()), 256, "nothing is known at first")
		assert.Empty(t, slices.Collect(e.Moved()))
	}
	require.NoError(t, l.a.reliable(7).Send(event(10)))
	p := l.a.pull()
	assert.Equal(t, []uint8{7}, slices.Collect(l.a.Moved()))
	require.NoError(t, l.b.receive(p))
	assert.Equal(t, []uint8{7}, slices.Collect(l.b.Moved()))
	l.a.acked(p.number)
	assert.Equal(t, []uint8{7}, slices.Collect(l.a.Moved()))
}
