package channel

import (
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/wiresocket-go/stack/wire"
)

// The models count frames from 0. These are where that lies among the sequence numbers.
var firstSeqs = []uint64{1, seqCycle - 30, seqCycle}

// prefix returns how many numbers from 0 on are in s.
func prefix(s map[uint64]bool) (n uint64) {
	for s[n] {
		n++
	}
	return n
}

func TestV1AcksNameWhatArrivedAndNothingElse(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		e, first, arrived := newEnd(t, false, Limits{}), rapid.SampledFrom(firstSeqs).Draw(t, "first"), map[uint64]bool{}
		e.state.Channel(1).In.Seq.Reset(first)
		var read uint64
		for range rapid.IntRange(1, 200).Draw(t, "frames") {
			next := prefix(arrived)
			ahead := rapid.OneOf(rapid.IntRange(-3, 3), rapid.IntRange(horizon-3, horizon+3), rapid.IntRange(0, horizon)).Draw(t, "ahead")
			n := uint64(max(int(next)+ahead, 0))
			e.hear(wire.Frame{Channel: 1, Seq: wrap(first + n)}, wire.Event{Type: uint8(n % 255)})
			if n <= next+horizon { // §11.3
				arrived[n] = true
			}

			next = prefix(arrived)
			var bitmap uint64
			for i := range uint64(horizon) {
				if arrived[next+1+i] {
					bitmap |= 1 << i
				}
			}
			ack, _ := e.parse(e.pullAck())
			require.Equal(t, wrap(first+next), ack.AckSeq)
			require.Equal(t, bitmap, ack.AckBitmap)
			for got, err := e.Channel(1).Recv(nil); err == nil; got, err = e.Channel(1).Recv(nil) {
				require.EqualValues(t, read%255, got.Type)
				read++
			}
			require.Equal(t, next, read)
		}
	})
}

func TestV1AcksFreeWhatTheyNameAndTheRestIsResent(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		e, first, acked := newEnd(t, false, Limits{}), rapid.SampledFrom(firstSeqs).Draw(t, "first"), map[uint64]bool{}
		e.state.Channel(1).Out.Seq.Reset(first)
		var sent uint64
		t.Repeat(map[string]func(*rapid.T){
			"send": func(t *rapid.T) {
				for i := rapid.IntRange(1, 20).Draw(t, "frames"); i > 0 && sent < prefix(acked)+horizon; i-- {
					require.NoError(t, e.reliable(1).Send(event(10)))
					f, _ := e.parse(e.pull())
					require.Equal(t, wrap(first+sent), f.Seq)
					sent++
				}
			},
			"ack": func(t *rapid.T) {
				base := prefix(acked)
				next := uint64(rapid.IntRange(max(int(base)-2, 0), int(sent)+2).Draw(t, "next"))
				bitmap := rapid.Uint64().Draw(t, "bitmap")
				e.hear(wire.Frame{Channel: 1, AckSeq: wrap(first + next), AckBitmap: bitmap, Window: 256})
				if next < base || next > sent { // stale, or a lie
					return
				}
				for n := range sent {
					acked[n] = acked[n] || n < next || n > next && bitmap>>(n-next-1)&1 == 1
				}
			},
			"lose": func(t *rapid.T) {
				var want, got []uint32
				for n := range sent {
					if !acked[n] {
						want = append(want, wrap(first+n))
					}
				}
				e.loseUpTo(e.clock)
				for _, p := range e.pullAll() {
					f, _ := e.parse(p)
					got = append(got, f.Seq)
				}
				require.Equal(t, want, got)
			},
			"": func(t *rapid.T) {
				require.Equal(t, Progress{Sent: sent, Acked: prefix(acked)}, e.Channel(1).Progress())
			},
		})
	})
}
