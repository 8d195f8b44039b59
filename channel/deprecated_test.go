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

func newMux(link Link) *Mux {
	m := new(Mux)
	m.Init(Limits{})
	m.Start(link)
	return m
}

// A joiner joins fragments by the index and count that an owner would put in their headers.
type joiner map[uint32]map[int][]byte

func (j joiner) add(t *testing.T, p Packet, bytes []byte) (frame []byte) {
	const full = room - wire.FragmentHeaderSize
	if p.FrameLen == 0 {
		return bytes
	}
	require.Zero(t, p.Offset%full)
	if j[p.FrameID] == nil {
		j[p.FrameID] = map[int][]byte{}
	}
	parts, count := j[p.FrameID], (p.FrameLen-1)/full+1
	parts[p.Offset/full] = bytes[wire.FragmentHeaderSize:]
	if len(parts) < count {
		return nil
	}
	for i := range count {
		frame = append(frame, parts[i]...)
	}
	delete(j, p.FrameID)
	return frame
}

func TestAnyUsefulDstCarriesEveryEvent(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	dsts := map[string]func(pull int) int{
		"varying":   func(int) int { return room - 1 - random.IntN(40) },
		"shrinking": func(pull int) int { return max(room-pull/5*100, 300) },
	}
	for _, size := range []int{room - 1, room - 9, room - 30, room / 2, 64} {
		dsts[fmt.Sprint(size)] = func(int) int { return size }
	}
	for name, dstSize := range dsts {
		t.Run(name, func(t *testing.T) {
			encodings(t, func(t *testing.T, extended bool) {
				a, b, joined := newMux(Link{Extended: extended, Room: room}), newEnd(t, extended, Limits{}), joiner{}
				a.Channel(1).SetReliable(ReliableCfg{})
				var want []string
				for _, size := range []int{30000, 5, room - 40, room - 20, room - 12, room - 5, room, 5000} {
					want = append(want, string(noise[size:][:size]))
					require.NoError(t, a.Channel(0).Send(text(want[len(want)-1])))
					require.NoError(t, a.Channel(1).Send(text(want[len(want)-1])))
				}
				for pull := 0; !a.Flushed(); pull++ {
					require.Less(t, pull, 5000, "stalled")
					dst := make([]byte, dstSize(pull))
					p := a.Pull(uint64(pull), dst, GateWindow)
					if frame := joined.add(t, p, dst[:p.Len]); len(frame) > 0 {
						require.NoError(t, b.receive(packet{bytes: frame}))
					}
					if extended {
						a.Acked(one(uint64(pull)))
					} else if ack := b.pullAck(); len(ack.bytes) > 0 {
						_, err := a.ReceiveFrame(ack.bytes, nil)
						require.NoError(t, err)
					}
				}
				for id := range uint8(2) {
					got, _ := readAll(b.Channel(id))
					assert.Equal(t, want, got)
				}
			})
		})
	}
}

func TestAnUnreliableEventOfTooManyFragmentsIsDroppedAndCounted(t *testing.T) {
	encodings(t, func(t *testing.T, extended bool) {
		e := newMux(Link{Extended: extended, Room: 100})
		require.NoError(t, e.Channel(0).Send(event(state.MaxFragmented(100))))
		for range 2 {
			require.Zero(t, e.Pull(0, make([]byte, 99), GateWindow).Len)
		}
		assert.True(t, e.Flushed())
		assert.EqualValues(t, 1, e.Stats().EventsDropped)
	})
}

func TestAMuxResendsAtAProbeAndCountsALateAck(t *testing.T) {
	encodings(t, func(t *testing.T, extended bool) {
		m, dst := newMux(Link{Extended: extended, Room: room}), make([]byte, room)
		c := m.Channel(7)
		c.SetReliable(ReliableCfg{})
		require.False(t, m.Probe())
		require.NoError(t, c.Send(text("hello")))
		require.True(t, m.Eager())
		m.Advance(0, Conditions{})
		require.Equal(t, GateWindow, m.Next())
		require.Zero(t, m.Pull(1, dst, GatePacer).Len)

		first := m.Pull(1, dst, GateWindow)
		require.Equal(t, Packet{Len: first.Len, Tracked: true, Paced: !extended, Data: true}, first)
		require.Equal(t, GateNone, m.Next())
		require.False(t, m.Drain())
		require.True(t, m.Probe())
		second := m.Pull(2, dst, GateWindow)
		require.Equal(t, Packet{Len: first.Len, Tracked: true, Paced: !extended, Data: true, Resent: !extended}, second)

		if extended {
			m.Acked(one(1))
		} else {
			r, err := m.ReceiveFrame((&wire.Frame{Channel: 7, AckSeq: 2, Window: 9}).Append(nil), nil)
			require.NoError(t, err)
			require.Len(t, r.Acked, 1)
			m.Acked(r.Acked[0])
		}
		assert.Equal(t, Progress{Sent: 1, Acked: 1}, c.Progress())
		assert.Equal(t, c.Headway(), m.Headway())
		assert.True(t, m.Drain())
	})
}
