package channel

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wire"
)

// deliverIn moves all that from has to send, in packets with this room.
func deliverIn(t *testing.T, room int, from, to *end) {
	for p := from.pullInto(make([]byte, room)); len(p.bytes) > 0; p = from.pullInto(make([]byte, room)) {
		require.NoError(t, to.receive(p))
	}
}

func TestWhatWasLostIsCutAgainForANewRoom(t *testing.T) {
	encodings(t, func(t *testing.T, extended bool) {
		sizes := []int{10, 470, 1100, 5000, 600}
		for _, newRoom := range []int{480, 1199, 9000} {
			a, b := newEnd(t, extended, Limits{}), newEnd(t, extended, Limits{})
			for _, size := range sizes {
				require.NoError(t, a.reliable(1).Send(event(size)))
			}
			a.pullAll()
			require.NoError(t, a.SetRoom(newRoom))
			a.loseUpTo(a.clock)
			deliverIn(t, newRoom, a, b)
			for _, size := range sizes {
				got, err := b.Channel(1).Recv(nil)
				require.NoError(t, err)
				assert.Equal(t, event(size), got)
			}
			assert.InDelta(t, newRoom-20, a.Stats().MaxPacketPayload, 3)
		}
	})
}

func TestEventsThatArePartlySentOrQueuedSurviveANewRoom(t *testing.T) {
	encodings(t, func(t *testing.T, extended bool) {
		for _, reliable := range []bool{false, true} {
			for _, newRoom := range []int{480, 9000} {
				a, b := newEnd(t, extended, Limits{}), newEnd(t, extended, Limits{})
				if reliable {
					a.reliable(1)
				}
				require.NoError(t, a.Channel(1).Send(event(5000)))
				require.NoError(t, a.Channel(1).Send(event(1100)))
				require.NoError(t, b.receive(a.pull()))
				require.NoError(t, a.SetRoom(newRoom))
				deliverIn(t, newRoom, a, b)
				for _, size := range []int{5000, 1100} {
					got, err := b.Channel(1).Recv(nil)
					require.NoError(t, err)
					assert.Equal(t, event(size), got)
				}
			}
		}
	})
}

func TestAnEventOfTooManyFragmentsForANewRoom(t *testing.T) {
	const tooLarge = (64 - wire.FragmentHeaderSize) * wire.MaxFragments
	encodings(t, func(t *testing.T, extended bool) {
		a, b := newEnd(t, extended, Limits{}), newEnd(t, extended, Limits{})
		require.NoError(t, a.Channel(1).Send(event(tooLarge)))
		require.Error(t, a.SetRoom(63))
		require.NoError(t, a.SetRoom(64))
		deliverIn(t, 64, a, b)
		assert.EqualValues(t, 1, a.Stats().EventsDropped)
		assert.True(t, a.Ready(Flushed))

		a = newEnd(t, extended, Limits{})
		require.NoError(t, a.reliable(1).Send(event(tooLarge)))
		if extended {
			assert.NoError(t, a.SetRoom(64))
		} else {
			assert.ErrorIs(t, a.SetRoom(64), ErrEventTooLarge)
		}
	})
}
