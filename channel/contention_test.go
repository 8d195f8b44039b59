package channel

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var megabyte = Limits{Buffer: 1 << 20}

const second = int(time.Second / tick)

// stall fills channels from 100 on, which nobody reads.
func (l *pair) stall(channels, size int) {
	for range 30 {
		for i := range channels {
			fill(l.a.t, l.a.reliable(uint8(100+i)), size)
		}
		l.run(2)
	}
}

// churn keeps channels 1 to 4 full and read for one tick, and returns the events read.
func (l *pair) churn(size int) (read int) {
	for id := uint8(1); id <= 4; id++ {
		fill(l.a.t, l.a.reliable(id), size)
		read += count(l.b.Channel(id))
	}
	l.run(1)
	return read
}

func TestUnreadChannelsLeaveAShareOfBothPools(t *testing.T) {
	for _, k := range []struct{ channels, size, next int }{{4, 1000, 100000}, {6, 30000, 20000}, {40, 100, 100000}, {30, 50000, 15000}} {
		t.Run(fmt.Sprint(k), func(t *testing.T) {
			encodings(t, func(t *testing.T, extended bool) {
				l := newPair(t, extended, megabyte)
				l.stall(k.channels, k.size)
				for range 5 {
					c := l.a.reliable(0)
					for ticks := 0; c.Send(event(k.next)) != nil; ticks++ {
						require.Less(t, ticks, 2*second)
						l.run(1)
					}
					for ticks := 0; count(l.b.Channel(0)) == 0; ticks++ {
						require.Less(t, ticks, 2*second)
						l.run(1)
					}
				}
			})
		})
	}
}

func TestALargeEventGetsItsTurnBesideSmallOnes(t *testing.T) {
	for _, k := range []struct {
		id             uint8
		priority, rest int
	}{{0, 0, 1000}, {0, 1, 1000}, {1, 0, 1000}, {0, 0, 100000}, {1, 0, 100000}} {
		t.Run(fmt.Sprint(k), func(t *testing.T) {
			encodings(t, func(t *testing.T, extended bool) {
				l := newPair(t, extended, megabyte)
				for range 20 {
					l.churn(k.rest)
				}
				c, large := l.a.reliable(k.id), event(l.a.Stats().MaxEventSize)
				c.SetPriority(k.priority)
				ticks := 0
				for ; c.Send(large) != nil; ticks++ {
					require.Less(t, ticks, second/2, "no room in our buffer")
					l.churn(k.rest)
				}
				for sent := c.Progress().Sent; c.Progress().Acked < sent; ticks++ {
					require.Less(t, ticks, second, "no room at the peer")
					l.churn(k.rest)
				}
			})
		})
	}
}

func TestRoomGoesByPriorityAndThenByTurn(t *testing.T) {
	encodings(t, func(t *testing.T, extended bool) {
		l, large := newPair(t, extended, megabyte), event(600<<10)
		require.NoError(t, l.a.reliable(9).Send(large))
		l.a.reliable(1).SetPriority(1)
		waiting := map[uint8]bool{}
		for _, id := range []uint8{4, 2, 1, 3} {
			require.ErrorIs(t, l.a.reliable(id).Send(large), ErrWouldBlock)
			waiting[id] = true
		}
		var order []uint8
		for range second {
			for id := uint8(9); id > 0; id-- {
				count(l.b.Channel(id))
				if c := l.a.Channel(id); waiting[id] && c.Writable(len(large.Payload)) {
					require.NoError(t, c.Send(large))
					delete(waiting, id)
					order = append(order, id)
				}
			}
			l.run(1)
		}
		assert.Equal(t, []uint8{1, 4, 2, 3}, order)
	})
}

func TestASenderThatGivesUpHoldsNobodyForLong(t *testing.T) {
	encodings(t, func(t *testing.T, extended bool) {
		l := newPair(t, extended, megabyte)
		require.NoError(t, l.a.reliable(1).Send(event(500<<10)))
		require.ErrorIs(t, l.a.reliable(2).Send(event(700<<10)), ErrWouldBlock)
		l.run(20)
		require.True(t, l.a.Ready(Flushed))

		// Only the Set's own timer moves it from here on.
		c, began := l.a.Channel(1), l.a.clock
		require.False(t, c.Writable(400<<10))
		for !c.Writable(400 << 10) {
			require.LessOrEqual(t, l.a.deadline(), began+1100*time.Millisecond)
			l.a.wait(l.a.deadline() - l.a.clock)
		}
		require.NoError(t, c.Send(event(400<<10)))
	})
}

func TestNobodyYieldsToAnEventThatWaitsForAStalledReader(t *testing.T) {
	// The first large event waits for the peer's pool, and the second for our buffer.
	for _, queued := range []bool{true, false} {
		t.Run(fmt.Sprint(queued), func(t *testing.T) {
			encodings(t, func(t *testing.T, extended bool) {
				l := newPair(t, extended, megabyte)
				c, large := l.a.reliable(0), event(700<<10)
				c.SetPriority(1)
				if queued {
					require.NoError(t, l.a.reliable(100).Send(event(300<<10)))
					l.run(20)
					require.NoError(t, c.Send(large))
				} else {
					l.stall(1, 1000)
				}
				read := 0
				for i := range 2 * second {
					require.False(t, c.Writable(len(large.Payload)))
					if n := l.churn(5000); i >= 3*second/2 {
						read += n
					}
				}
				assert.Greater(t, read, 20)
			})
		})
	}
}
