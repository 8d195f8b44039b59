package channel

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/channel/internal/state"
	"github.com/wiresocket-go/stack/wire"
)

func TestSmallEventsShareAPacket(t *testing.T) {
	encodings(t, func(t *testing.T, extended bool) {
		e := newEnd(t, extended, Limits{})
		for range 10 {
			require.NoError(t, e.reliable(1).Send(event(100)))
		}
		assert.Len(t, e.pullAll(), 1)
	})
}

func TestPiecesFillPacketsToTheByte(t *testing.T) {
	e := newEnd(t, true, Limits{})
	fill(t, e.reliable(1), 777)
	packets := e.pullAll()
	for _, p := range packets[:len(packets)-1] {
		require.Equal(t, room, len(p.bytes))
	}
}

func TestEqualsShareByBytesAndAPriorityGoesFirst(t *testing.T) {
	encodings(t, func(t *testing.T, extended bool) {
		e := newEnd(t, extended, Limits{})
		if !extended { // 256 small events would not last
			e.hear(wire.Frame{Channel: 1, AckSeq: 1, Window: 10000})
		}
		fill(t, e.reliable(1), 50)
		fill(t, e.reliable(2), 700)
		var sent [3]int
		for range 60 {
			p := e.pull()
			sent[p.bytes[0]] += len(p.bytes)
		}
		assert.InDelta(t, sent[1], sent[2], 2*room)

		e.reliable(3).SetPriority(1)
		require.NoError(t, e.Channel(3).Send(event(10)))
		assert.EqualValues(t, 3, e.pull().bytes[0])
	})
}

func TestUnreadChannelsLeaveRoomForAnother(t *testing.T) {
	encodings(t, func(t *testing.T, extended bool) {
		l := newPair(t, extended, small)
		for range 50 {
			for id := range uint8(8) {
				fill(t, l.a.reliable(id), 1000)
			}
			l.run(2)
		}
		for range 100 {
			require.NoError(t, l.a.reliable(9).Send(event(50)))
			l.run(10)
			require.Equal(t, 1, count(l.b.Channel(9)))
		}
	})
}

func TestV1KeepsWithinTheHorizonAndTheWindow(t *testing.T) {
	e := newEnd(t, false, Limits{})
	fill(t, e.reliable(1), 1000)
	assert.Len(t, e.pullAll(), horizon, "§11.3")
	e.hear(wire.Frame{Channel: 1, AckSeq: horizon + 1, Window: 3})
	assert.Len(t, e.pullAll(), 3, "§11.4")
}

func TestAShutV1WindowIsProbed(t *testing.T) {
	e := newEnd(t, false, Limits{})
	fill(t, e.reliable(1), 1000)
	e.pullAll()
	e.hear(wire.Frame{Channel: 1, AckSeq: horizon + 1})
	require.Empty(t, e.pullAll())
	for range 100 {
		e.wait(e.deadline() - e.clock)
		probes := e.pullAll()
		require.Len(t, probes, 1)
		f, events := e.parse(probes[0])
		require.EqualValues(t, horizon, f.Seq, "a duplicate needs no room")
		require.Empty(t, events)
		e.hear(wire.Frame{Channel: 1, AckSeq: horizon + 1})
	}
	e.hear(wire.Frame{Channel: 1, AckSeq: horizon + 1, Window: 1})
	assert.Len(t, e.pullAll(), 1)
}

func TestAGapBehindAShutV1WindowIsTriedOnceForEachProbe(t *testing.T) {
	e := newEnd(t, false, Limits{})
	fill(t, e.reliable(1), 1000)
	e.pullAll()
	refusal := wire.Frame{Channel: 1, AckSeq: 1, AckBitmap: 0b100}
	e.hear(refusal)
	for range 5 {
		e.loseUpTo(e.clock)
		resent := 0
		for _, p := range e.pullAll() {
			_, events := e.parse(p)
			resent += min(len(events), 1)
		}
		require.Equal(t, 1, resent)
		e.hear(refusal)
		e.loseUpTo(e.clock)
		require.Empty(t, e.pullAll(), "each refusal would count as congestion")
		e.wait(e.deadline() - e.clock)
	}
	e.pullAll()
	e.hear(wire.Frame{Channel: 1, AckSeq: 2, AckBitmap: 0b10})
	assert.Len(t, e.pullAll(), 1, "the peer has taken one, so the next follows at once")
}

func TestTwoV1EndsDrainThoughOneHasJustClosedAChannel(t *testing.T) {
	l := newPair(t, false, Limits{})
	require.NoError(t, l.b.Channel(1).Send(text("unreliable")))
	l.b.Channel(1).Close()
	l.b.drain()
	require.NoError(t, l.a.reliable(1).Send(text("crosses the close")))
	l.run(1)
	l.a.drain()
	l.run(200)
	assert.True(t, l.a.drain())
	assert.True(t, l.b.drain())
}

func TestAV1AckOfFramesNeverSentFreesNothing(t *testing.T) {
	e := newEnd(t, false, Limits{})
	require.NoError(t, e.reliable(1).Send(text("one")))
	e.pullAll()
	assert.Empty(t, e.hear(wire.Frame{Channel: 1, AckSeq: 3, Window: 9}).Acked)
	assert.Empty(t, e.hear(wire.Frame{Channel: 1, AckSeq: 1, AckBitmap: 1<<64 - 1, Window: 9}).Acked)
	assert.Equal(t, Progress{Sent: 1}, e.Channel(1).Progress())
}

func TestV1SequenceNumbersWrapAndSkipZero(t *testing.T) {
	l := newPair(t, false, Limits{})
	l.loss = 10
	l.jitter = 3
	const first = seqCycle - 20
	for id := range uint8(2) {
		l.a.state.Channel(id).Out.Seq.Reset(first)
		l.b.state.Channel(id).In.Seq.Reset(first)
	}
	l.a.state.FrameID = 1<<32 - 5
	var want []string
	for n := range 100 {
		want = append(want, string(noise[n:][:n*40]))
		require.NoError(t, l.a.reliable(0).Send(text(want[n])))
		l.run(3)
	}
	require.NoError(t, l.a.reliable(1).Send(text("quiet until now")))
	l.run(500)
	got, _ := readAll(l.b.Channel(0))
	assert.Equal(t, want, got)
	assert.Equal(t, 1, count(l.b.Channel(1)))
}

func TestResendsGetAFrameThroughAQueueThatTakesOnlyTheHeadOfABurst(t *testing.T) {
	a, b := newEnd(t, false, Limits{}), newEnd(t, false, Limits{})
	require.NoError(t, a.reliable(1).Send(event(100*room)))
	for range 15 {
		for _, p := range a.pullAll()[:10] {
			require.NoError(t, b.receive(p))
		}
		a.loseUpTo(a.clock)
	}
	assert.Equal(t, 1, count(b.Channel(1)))
}

func TestACloseCarriedOverToANewLinkIsAnsweredOnce(t *testing.T) {
	l := newPair(t, false, Limits{})
	l.a.reliable(1).Close()
	l.a.hear(wire.Frame{Channel: 1, Seq: 1}, closeEvent)
	l.a.Reset(nil)
	l.b.Reset(nil)
	l.a.begin(true, Limits{})
	l.b.begin(true, Limits{})
	l.run(20)
	assert.EqualValues(t, state.CloseSize, l.a.Stats().BytesAcked)
	assert.EqualValues(t, state.CloseSize, l.b.Stats().BytesAcked)
}
