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

func randomEvent(chance *rand.Rand, size int) wire.Event {
	e := wire.Event{Type: uint8(chance.IntN(200)), Payload: make([]byte, size)}
	for i := range e.Payload {
		e.Payload[i] = byte(chance.Uint32())
	}
	return e
}

// halfArrived returns a reader whose offered buffer holds the first half of an event, and the packets of the rest.
func halfArrived(t *testing.T) (l *pair, reader *Channel, buf []byte, want wire.Event, rest []packet) {
	l = newPair(t, true, Limits{})
	want = randomEvent(l.rand, 100_000)
	require.NoError(t, l.a.reliable(1).Send(want))
	reader = l.b.Channel(1)
	buf = make([]byte, len(want.Payload))
	reader.Offer(buf)
	packets := l.a.pullAll()
	receiveAll(t, l.b, packets[:len(packets)/2])
	require.Equal(t, want.Payload[100:40_000], buf[100:40_000])
	return l, reader, buf, want, packets[len(packets)/2:]
}

func receiveAll(t *testing.T, e *end, packets []packet) {
	for _, p := range packets {
		require.NoError(t, e.receive(p))
	}
}

func TestAnEventGoesStraightIntoAnOfferedBuffer(t *testing.T) {
	l, reader, buf, want, rest := halfArrived(t)
	receiveAll(t, l.b, rest)
	assert.Less(t, l.b.acquired, 2*pageSize)
	got, err := reader.Recv(buf[:0])
	require.NoError(t, err)
	assert.Equal(t, want, got)
	assert.Same(t, &buf[0], &got.Payload[0])
}

func TestAnOfferThatEndsEarlyLosesNothingAndLeavesItsBufferAlone(t *testing.T) {
	for name, end := range map[string]func(*testing.T, *pair, *Channel, []byte){
		"withdrawn": func(_ *testing.T, _ *pair, c *Channel, _ []byte) { c.Offer(nil) },
		"replaced":  func(_ *testing.T, _ *pair, c *Channel, buf []byte) { c.Offer(make([]byte, len(buf))) },
		"read too soon": func(t *testing.T, _ *pair, c *Channel, buf []byte) {
			_, err := c.Recv(buf[:0])
			require.ErrorIs(t, err, ErrWouldBlock)
		},
		"overtaken": func(t *testing.T, l *pair, c *Channel, buf []byte) {
			unreliable := event(1000)
			require.NoError(t, l.b.Receive(&wire.Item{Kind: wire.ItemEvents, Channel: 1, Data: wire.AppendEvent(nil, unreliable)}))
			got, err := c.Recv(buf[:0])
			require.NoError(t, err)
			require.Equal(t, unreliable, got)
		},
	} {
		t.Run(name, func(t *testing.T) {
			l, reader, buf, want, rest := halfArrived(t)
			end(t, l, reader, buf)
			assert.Equal(t, l.b.Stats().Held, l.b.acquired)
			clear(buf)
			receiveAll(t, l.b, rest)
			got, err := reader.Recv(nil)
			require.NoError(t, err)
			assert.True(t, bytes.Equal(want.Payload, got.Payload))
			assert.Zero(t, slices.Max(buf))
		})
	}
}

func TestAClosedChannelLeavesAnOfferedBufferAlone(t *testing.T) {
	l, reader, buf, _, rest := halfArrived(t)
	reader.Close()
	clear(buf)
	receiveAll(t, l.b, rest)
	assert.Zero(t, slices.Max(buf))
	assert.Less(t, l.b.Stats().Held, 2*pageSize, "one page holds our close")
}

func TestAResetDropsWhatWasPlacedOfAnEvent(t *testing.T) {
	l, reader, buf, _, _ := halfArrived(t)
	cause := errors.New("reset")
	for _, e := range []*end{l.a, l.b} {
		e.Reset(cause)
		e.begin(true, Limits{})
	}
	want := randomEvent(l.rand, 30_000)
	require.ErrorIs(t, l.a.Channel(1).Send(want), cause)
	require.NoError(t, l.a.Channel(1).Send(want))
	l.run(5)
	_, err := reader.Recv(buf[:0])
	require.ErrorIs(t, err, cause)
	got, err := reader.Recv(buf[:0])
	require.NoError(t, err)
	assert.Equal(t, want, got)
}

func TestOffersSurviveLossAndDisorder(t *testing.T) {
	for seed := range uint64(20) {
		l := newPair(t, true, Limits{})
		l.rand = rand.New(rand.NewPCG(seed, 0))
		l.loss, l.repeat, l.jitter = int(seed%4)*3, int(seed%3)*5, int(seed%2)*2
		writer, reader, buf := l.a.reliable(1), l.b.Channel(1), make([]byte, 40_000)
		var queued []wire.Event
		for step := 0; step < 40 || len(queued) > 0; step++ {
			require.Less(t, step, 2000)
			if step < 40 && step%2 == 0 {
				e := randomEvent(l.rand, l.rand.IntN(50_000)>>l.rand.IntN(3))
				require.NoError(t, writer.Send(e))
				queued = append(queued, e)
			}
			reader.Offer(buf)
			l.run(1 + l.rand.IntN(3))
			for dst := buf[:0]; reader.Readable(); {
				if l.rand.IntN(4) == 0 {
					dst = nil
				}
				got, err := reader.Recv(dst)
				require.NoError(t, err)
				require.True(t, got.Type == queued[0].Type && bytes.Equal(got.Payload, queued[0].Payload), "seed %d", seed)
				queued = queued[1:]
			}
		}
	}
}
