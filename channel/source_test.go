package channel

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/channel/internal/state"
	"github.com/wiresocket-go/stack/reliability"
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

func newBuilder(size int) *reliability.Builder {
	b := new(reliability.Builder)
	b.Reset(1, make([]byte, size), reliability.ClassWindowed)
	return b
}

func TestItemsAheadOfTheSetCostOnlyTheirOwnBytes(t *testing.T) {
	ping, sizes := wire.Item{Kind: wire.ItemPing}, map[bool]int{}
	for _, ahead := range []bool{false, true} {
		e, b := newEnd(t, true, Limits{}), newBuilder(room)
		require.NoError(t, e.reliable(200).Send(text("hello")))
		if ahead {
			require.True(t, AppendItem(b, &ping))
		}
		e.Fill(0, b)
		items, err := wire.ParseItems(nil, b.Bytes())
		require.NoError(t, err)
		assert.EqualValues(t, 200, items[len(items)-1].Channel)
		sizes[ahead] = len(b.Bytes())
	}
	assert.Equal(t, len(ping.Append(nil)), sizes[true]-sizes[false])

	b := newBuilder(len(ping.Append(nil)))
	assert.False(t, AppendItem(b, &ping), "the channel byte needs room too")
	assert.Empty(t, b.Bytes())
}

func TestAFragmentWaitsForAnEmptyPacketOfFullSize(t *testing.T) {
	encodings(t, func(t *testing.T, extended bool) {
		e := newEnd(t, extended, Limits{})
		require.NoError(t, e.Channel(0).Send(event(5000)))
		for range 3 {
			require.Empty(t, e.pullInto(make([]byte, room-1)).bytes)
		}
		b := newBuilder(room)
		b.Append([]byte{0})
		e.packetizer.Fill(0, b)
		require.Len(t, b.Bytes(), 1)

		p := e.pull()
		assert.Len(t, p.bytes, room)
		assert.Equal(t, reliability.SendOptions{Type: uint8(wire.TypeFragment), Data: true, AckEliciting: extended}, p.SendOptions)
	})
}

func TestOnlyAThinStreamRepeatsItsPiecesOnALossyPath(t *testing.T) {
	e := newEnd(t, true, Limits{})
	e.path.Lossy = true
	repeats := func() bool {
		before := e.Stats().BytesResent
		require.NoError(t, e.reliable(1).Send(event(100)))
		e.pullAll()
		return e.Stats().BytesResent > before
	}
	for i := range 40 {
		require.Equal(t, i > 0 && i <= 32, repeats(), "with %d in flight", i)
	}
	e.packetizer.Acked(reliability.Range{End: e.flight[20].number})
	assert.True(t, repeats())
}

func TestAcksWriteThePingAndTheAckThatAreWanted(t *testing.T) {
	for _, decline := range []bool{false, true} {
		var engine reliability.Engine
		engine.Init(reliability.EngineConfig{})
		acks, b := Acks{DeclinePings: decline}, newBuilder(room)
		acks.Init(&engine, &newEnd(t, true, Limits{}).Set)
		require.Empty(t, acks.Append(0, nil, room))
		acks.Log(0, 5, true)
		b.WantsAck = true
		b.WantsPing = true
		acks.Fill(0, b)

		want := []byte{0}
		if !decline {
			want = (&wire.Item{Kind: wire.ItemPing}).Append(want)
		}
		ack := wire.AppendAck(nil, 0, []reliability.Range{one(5)})
		assert.Equal(t, append(want, ack...), b.Bytes())
		assert.Equal(t, []bool{false, decline, !decline}, []bool{b.WantsAck, b.WantsPing, b.Options.AckEliciting})
		assert.Equal(t, ack, acks.Append(0, nil, len(ack)))
		assert.Empty(t, acks.Append(0, nil, len(ack)-1))
	}
}
