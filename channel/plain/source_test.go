package plain_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/channel/plain"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

const room = 1200

// An end is a Set on a v1 link, and its budget.
type end struct {
	*plain.Source
	t        *testing.T
	set      channel.Set
	pressure channel.Pressure
	number   uint64
}

func (e *end) Acquire(int)                {}
func (e *end) Release(int)                {}
func (e *end) Pressure() channel.Pressure { return e.pressure }

func newEnd(t *testing.T) *end {
	e := &end{t: t}
	e.set.Init(channel.SetConfig{Budget: e})
	e.Source = e.set.StartPlain(room)
	return e
}

func (e *end) fill(wantsAck, wantsPing bool) *reliability.Builder {
	b := new(reliability.Builder)
	e.number++
	b.Reset(e.number, make([]byte, room), reliability.ClassWindowed)
	b.WantsAck = wantsAck
	b.WantsPing = wantsPing
	e.Next(0)
	e.Fill(0, b)
	return b
}

func (e *end) hear(id uint8, seq uint32) plain.Receipt {
	r, err := e.Receive((&wire.Frame{Channel: id, Seq: seq}).Append(nil, wire.Event{Type: 1}), nil)
	require.NoError(e.t, err)
	return r
}

func (e *end) parse(frame []byte) wire.Frame {
	f, err := wire.ParseFrame(frame)
	require.NoError(e.t, err)
	return f
}

func TestAcksGoOutAloneUntilNoneIsOwed(t *testing.T) {
	e := newEnd(t)
	e.set.Channel(1).SetReliable(channel.ReliableCfg{ACKDelay: time.Millisecond})
	assert.Equal(t, reliability.Arrival{MaxDelay: time.Millisecond}, e.hear(1, 1).Arrival)
	assert.True(t, e.hear(2, 2).Arrival.Urgent)
	require.Empty(t, e.fill(false, false).Bytes())
	for id := uint8(1); id <= 2; id++ {
		b := e.fill(true, false)
		assert.Equal(t, id, e.parse(b.Bytes()).Channel)
		assert.Equal(t, id == 1, b.WantsAck)
		assert.Zero(t, b.Options)
	}
}

func TestAPingIsASequencedFrameWithoutEvents(t *testing.T) {
	b := newEnd(t).fill(false, true)
	assert.Equal(t, (&wire.Frame{Channel: 255, Seq: 1}).Append(nil), b.Bytes())
	assert.Equal(t, reliability.SendOptions{AckEliciting: true}, b.Options)
	assert.False(t, b.WantsPing)
}

func TestTheLastFragmentIsTrackedForAll(t *testing.T) {
	e := newEnd(t)
	e.set.Channel(1).SetReliable(channel.ReliableCfg{})
	require.NoError(t, e.set.Channel(1).Send(wire.Event{Payload: make([]byte, 3000)}))
	size := 0
	for i := range 3 {
		b := e.fill(false, false)
		size += len(b.Bytes())
		require.Equal(t, 3, b.Multipart.Parts)
		require.Equal(t, i == 2, b.Options.AckEliciting)
		require.Equal(t, i == 2, b.Multipart.Size == size)
	}
}

func TestFullPressureShutsTheWindowUntilItEases(t *testing.T) {
	e := newEnd(t)
	e.pressure = channel.PressureFull
	e.Next(0)
	e.hear(1, 1)
	ack := e.parse(e.fill(true, false).Bytes())
	assert.Equal(t, []uint32{1, 0}, []uint32{ack.AckSeq, ack.Window})

	e.set.Memory().Trim()
	e.pressure = channel.PressureHigh
	class, _ := e.Next(0)
	require.Equal(t, reliability.ClassControl, class)
	assert.NotZero(t, e.parse(e.fill(false, false).Bytes()).Window)
}

func TestAClosedSetStillAcknowledgesWhatItTook(t *testing.T) {
	e := newEnd(t)
	e.hear(1, 1)
	e.fill(true, false)
	e.set.Close(channel.ErrClosed)
	require.Empty(t, e.AppendAck(make([]byte, 0, 3)))
	assert.EqualValues(t, 2, e.parse(e.AppendAck(make([]byte, 0, room))).AckSeq)
	assert.Empty(t, e.AppendAck(make([]byte, 0, room)))
}

func TestTheSourceOfAnEarlierLinkDoesNothing(t *testing.T) {
	e := newEnd(t)
	e.set.Reset(nil)
	e.set.StartPlain(room)
	require.NoError(t, e.set.Channel(1).Send(wire.Event{}))
	assert.False(t, e.hear(1, 1).Sequenced)
	assert.Empty(t, e.fill(true, true).Bytes())
	assert.False(t, e.set.Ready(channel.ToRecv))
}
