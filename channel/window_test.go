package channel

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/channel/internal/state"
	"github.com/wiresocket-go/stack/wire"
)

// An eventCounter is a v1 receiver that holds 256 events. It states its room in events,
// sends no window update, and acknowledges a frame whose events it has to drop.
type eventCounter struct {
	next                  uint32
	early                 map[uint32]int
	unread, read, dropped int
}

func (r *eventCounter) receive(seq uint32, events int) wire.Frame {
	if seq >= r.next {
		r.early[seq] = events
	}
	for n, ok := r.early[r.next]; ok; n, ok = r.early[r.next] {
		delete(r.early, r.next)
		r.next++
		r.dropped += max(r.unread+n-256, 0)
		r.unread = min(r.unread+n, 256)
	}
	ack := wire.Frame{Channel: 1, AckSeq: r.next, Window: uint32(256 - r.unread)}
	for seq := range r.early {
		ack.AckBitmap |= 1 << (seq - r.next - 1)
	}
	return ack
}

func TestV1KeepsEventsWithinTheWindow(t *testing.T) {
	for _, k := range []struct{ size, readsPerTick, loss, window int }{
		{0, 256, 0, 0}, {10, 3, 0, 0}, {10, 40, 10, 0}, {100, 256, 20, 0}, {10, 40, 0, 5000},
	} {
		t.Run(fmt.Sprint(k), func(t *testing.T) {
			const total = 3000
			e, loss := newEnd(t, false, Limits{}), rand.New(rand.NewPCG(1, 2))
			c, r := e.Channel(1), &eventCounter{next: 1, early: map[uint32]int{}}
			c.SetReliable(ReliableCfg{WindowSize: k.window})
			for range total {
				require.NoError(t, c.Send(event(k.size)))
			}
			for i := 0; r.read < total; i++ {
				require.Less(t, i, 20000, "stalled")
				for _, p := range e.pullAll() {
					if f, events := e.parse(p); loss.IntN(100) >= k.loss {
						e.hear(r.receive(f.Seq, len(events)))
					}
				}
				require.Zero(t, r.dropped)
				n := min(r.unread, k.readsPerTick)
				r.unread -= n
				r.read += n
				e.loseUpTo(e.clock - timeout)
				e.wait(tick)
			}
		})
	}
}

func TestOurV1WindowLetsSmallEventsFillTheHorizon(t *testing.T) {
	l := newPair(t, false, Limits{})
	c := l.a.reliable(1)
	fill(t, c, 5)
	l.run(1)
	require.Equal(t, 256, count(l.b.Channel(1)))
	l.run(1)
	assert.Equal(t, horizon*((fragmentSize-state.FrameOverhead)/wire.EventSize(5)), count(l.b.Channel(1)))
}

func TestAV1SenderThatCountsFramesIsHeld(t *testing.T) {
	e, events := newEnd(t, false, small), make([]wire.Event, 1000)
	for i := range events {
		events[i] = event(10)
	}
	ack := wire.Frame{AckSeq: 1, Window: 256}
	for round := 0; ack.Window > 0; round++ {
		require.Less(t, round, 10, "the window never shut")
		for i := range min(ack.Window, horizon) {
			e.hear(wire.Frame{Channel: 1, Seq: ack.AckSeq + i}, events...)
		}
		ack, _ = e.parse(e.pullAck())
	}
	assert.Less(t, e.state.HeldIn.Bytes, small.Buffer)
	assert.Equal(t, int(ack.AckSeq-1)*len(events), count(e.Channel(1)), "all that was acknowledged")
	e.wait(tick)
	ack, _ = e.parse(e.pullAck())
	assert.NotZero(t, ack.Window)
}
