package channel

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// deliver hands a packet to e, and returns how many partial frames that holds.
func (e *end) deliver(p packet) int {
	require.NoError(e.t, e.receive(p))
	return len(e.partial)
}

func TestFewFramesAreInterleaved(t *testing.T) {
	encodings(t, func(t *testing.T, extended bool) {
		a, b := newEnd(t, extended, Limits{}), newEnd(t, extended, Limits{})
		for id := range 256 {
			c := a.Channel(uint8(id))
			if id%2 == 0 {
				c.SetReliable(ReliableCfg{})
			}
			require.NoError(t, c.Send(event(1500+id%5*id*50)))
		}
		for _, p := range a.pullAll() {
			require.LessOrEqual(t, b.deliver(p), 3*maxAlike)
		}
		for id := range 256 {
			assert.Equal(t, 1, count(b.Channel(uint8(id))))
		}
	})
}

func TestEverMoreUrgentFramesStayWithinThePeersSlots(t *testing.T) {
	encodings(t, func(t *testing.T, extended bool) {
		a, b := newEnd(t, extended, Limits{}), newEnd(t, extended, Limits{})
		for id := range 256 {
			c := a.Channel(uint8(id))
			c.SetPriority(id)
			require.NoError(t, c.Send(event(20*room)))
			require.LessOrEqual(t, b.deliver(a.pull()), maxInterleavedUrgent)
		}
		for _, p := range a.pullAll() {
			require.LessOrEqual(t, b.deliver(p), maxInterleavedUrgent)
		}
		assert.True(t, a.Ready(Flushed))
	})
}

func TestUrgentAndShortFramesWaitForNoLongOne(t *testing.T) {
	encodings(t, func(t *testing.T, extended bool) {
		a, b := newEnd(t, extended, Limits{}), newEnd(t, extended, Limits{})
		pass := func(packets int) {
			for range packets {
				b.deliver(a.pull())
			}
		}
		for id := range uint8(20) {
			require.NoError(t, a.Channel(id).Send(event(200*room)))
		}
		pass(20)
		require.NoError(t, a.Channel(30).Send(event(2*room)))
		pass(3 * (maxAlike + 1))
		assert.Equal(t, 1, count(b.Channel(30)))

		a.Channel(31).SetPriority(1)
		require.NoError(t, a.Channel(31).Send(event(200*room)))
		pass(202)
		assert.Equal(t, 1, count(b.Channel(31)))
	})
}
