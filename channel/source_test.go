package channel

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/channel/internal/state"
	"github.com/wiresocket-go/stack/wire"
)

func TestALateAckCountsAndCancelsTheResend(t *testing.T) {
	e := newEnd(t, true, Limits{})
	require.NoError(t, e.reliable(1).Send(event(5*room)))
	packets := e.pullAll()
	for _, i := range []int{3, 0, 5, 1, 4, 2} {
		e.packetizer.Lost(one(packets[i].number))
	}
	for _, p := range packets {
		before := e.Stats().ProgressMark
		e.packetizer.Acked(one(p.number))
		require.Greater(t, e.Stats().ProgressMark, before)
	}
	assert.Equal(t, Progress{Sent: 1, Acked: 1}, e.Channel(1).Progress())
	assert.Empty(t, e.pullAll())
	e.Memory().Trim()
	assert.Equal(t, state.ChannelSize, e.Stats().Held)
}

func TestALateAckOfAnEarlierLinkFreesNothing(t *testing.T) {
	e := newEnd(t, true, Limits{})
	require.NoError(t, e.reliable(1).Send(text("old")))
	old := e.pull()
	e.packetizer.Lost(one(old.number))
	e.Reset(errReset)
	e.Start(room, Limits{}) // the Packetizer keeps its records
	require.ErrorIs(t, e.Channel(1).Send(text("new")), errReset)
	require.NoError(t, e.Channel(1).Send(text("new")))
	e.pullAll()
	e.packetizer.Acked(one(old.number))
	assert.Zero(t, e.Channel(1).Progress().Acked)
}

func TestProgressMarkGrowsBehindAGapAndNotWithARepeat(t *testing.T) {
	encodings(t, func(t *testing.T, extended bool) {
		e := newEnd(t, extended, Limits{})
		c := e.reliable(1)
		for range 10 {
			require.NoError(t, c.Send(event(1000)))
		}
		for i, p := range e.pullAll()[1:] {
			ack := func() { e.hear(wire.Frame{Channel: 1, AckSeq: 1, AckBitmap: 1<<(i+1) - 1, Window: 256}) }
			if extended {
				ack = func() { e.packetizer.Acked(one(p.number)) }
			}
			before := c.ProgressMark()
			ack()
			after := c.ProgressMark()
			require.Greater(t, after, before)
			ack()
			require.Equal(t, after, e.Stats().ProgressMark)
		}
	})
}
