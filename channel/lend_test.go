package channel

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wire"
)

// usePool has many pages taken from the pool and written to.
func usePool(t *testing.T) {
	e := newEnd(t, true, Limits{})
	fill(t, e.reliable(1), 100_000)
	e.Close(nil)
}

func TestLentEventsArriveAndAreLeftAloneOnceAcknowledged(t *testing.T) {
	for seed := range uint64(16) {
		l := newPair(t, seed%2 == 0, Limits{})
		l.rand = rand.New(rand.NewPCG(seed, 0))
		l.loss, l.jitter = int(seed%3), int(seed/2%2)
		writer, reader := l.a.reliable(1), l.b.Channel(1)
		var want, given []wire.Event
		for range 12 {
			e := randomEvent(l.rand, l.rand.IntN(6)*pageSize+l.rand.IntN(12))
			send := writer.Lend
			if l.rand.IntN(4) == 0 {
				send = writer.Send
			}
			require.NoError(t, send(e))
			want = append(want, wire.Event{Type: e.Type, Payload: slices.Clone(e.Payload)})
			given = append(given, e)
		}
		for step := 0; writer.Progress().Acked < uint64(len(given)); step++ {
			require.Less(t, step, 5000)
			l.run(1)
			for _, e := range given[:writer.Progress().Acked] {
				clear(e.Payload)
			}
		}
		for _, e := range want {
			got, err := reader.Recv(nil)
			require.NoError(t, err)
			require.True(t, got.Type == e.Type && bytes.Equal(got.Payload, e.Payload), "seed %d", seed)
		}
		assert.Zero(t, l.a.state.HeldOut.Bytes)
		usePool(t)
		for _, e := range given {
			assert.Equal(t, len(e.Payload), bytes.Count(e.Payload, []byte{0}), "seed %d", seed)
		}
	}
}

func TestALentEventThatIsGivenUpIsLeftAlone(t *testing.T) {
	l := newPair(t, true, Limits{})
	writer, payload := l.a.reliable(1), make([]byte, 300_000)
	require.NoError(t, writer.Lend(wire.Event{Payload: payload}))
	assert.Greater(t, l.a.acquired, len(payload), "it counts against the buffer")
	l.run(3)
	l.a.Reset(errors.New("reset"))
	require.Equal(t, Progress{Sent: 1, Lost: 1}, writer.Progress())
	assert.Zero(t, l.a.state.HeldOut.Bytes)
	usePool(t)
	assert.Zero(t, slices.Max(payload))
}

func TestAChangeToALentPayloadAffectsOnlyItsEvent(t *testing.T) {
	l := newPair(t, true, Limits{})
	writer, lent := l.a.reliable(1), event(50_000)
	require.NoError(t, writer.Send(text("before")))
	require.NoError(t, writer.Lend(lent))
	require.NoError(t, writer.Send(text("after")))
	clear(lent.Payload)
	l.run(5)
	got, _ := readAll(l.b.Channel(1))
	require.Len(t, got, 3)
	assert.Equal(t, "before", got[0])
	assert.Len(t, got[1], 50_000)
	assert.Zero(t, got[1][25_000], "it was not copied")
	assert.Equal(t, "after", got[2])
}

func TestAnUnreliableEventIsCopiedThoughItIsLent(t *testing.T) {
	l := newPair(t, true, Limits{})
	lent := event(50_000)
	require.NoError(t, l.a.Channel(1).Lend(lent))
	clear(lent.Payload)
	l.run(5)
	got, err := l.b.Channel(1).Recv(nil)
	require.NoError(t, err)
	assert.True(t, bytes.Equal(event(50_000).Payload, got.Payload))
}
