package channel

import (
	"encoding/binary"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestAFullQueueDropsItsOldestUnreliableEvents(t *testing.T) {
	for name, k := range map[string]struct {
		limits         Limits
		channels, size int
		pressure       Pressure
	}{
		"channel":    {Limits{}, 1, 3000, PressureNone},
		"connection": {small, 5, 500, PressureNone},
		"pressure":   {Limits{}, 2, 500, PressureHigh},
	} {
		t.Run(name, func(t *testing.T) {
			encodings(t, func(t *testing.T, extended bool) {
				const total = 2000
				a, b := newEnd(t, extended, k.limits), newEnd(t, extended, k.limits)
				b.pressure = k.pressure
				b.wait(0)
				e := event(k.size)
				for n := range total * k.channels {
					binary.BigEndian.PutUint32(e.Payload, uint32(n/k.channels))
					require.NoError(t, a.Channel(uint8(n%k.channels)).Send(e))
					for _, p := range a.pullAll() {
						b.deliver(p)
					}
					require.LessOrEqual(t, b.state.HeldIn.Bytes, b.state.Limits.Buffer+pageSize)
				}
				read := 0
				for id := range k.channels {
					payloads, _ := readAll(b.Channel(uint8(id)))
					require.Greater(t, len(payloads), 20)
					require.Less(t, len(payloads), total)
					for i, p := range payloads {
						require.EqualValues(t, total-len(payloads)+i, binary.BigEndian.Uint32([]byte(p)))
					}
					read += len(payloads)
				}
				assert.EqualValues(t, total*k.channels-read, b.Stats().EventsDropped)
			})
		})
	}
}

func TestAnUnreliableEventThatCannotFitDisplacesNone(t *testing.T) {
	encodings(t, func(t *testing.T, extended bool) {
		l := newPair(t, extended, small)
		require.NoError(t, l.a.reliable(1).Send(event(150<<10)))
		require.NoError(t, l.a.Channel(2).Send(text("kept")))
		l.run(10)
		require.NoError(t, l.a.Channel(2).Send(event(150<<10)))
		l.run(10)
		got, _ := readAll(l.b.Channel(2))
		assert.Equal(t, []string{"kept"}, got)
		assert.EqualValues(t, 1, l.b.Stats().EventsDropped)
	})
}
