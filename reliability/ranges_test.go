package reliability

import (
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

// universe is how many numbers the models hold.
const universe = 200

// set is the model of Ranges.
type set [universe]bool

func (s *set) fill(r Range, v bool) {
	for n := r.Start; n < r.End; n++ {
		s[n] = v
	}
}

func (s *set) ranges() (all []Range) {
	for n := range uint64(universe) {
		switch last := len(all) - 1; {
		case !s[n]:
		case last >= 0 && all[last].End == n:
			all[last].End++
		default:
			all = append(all, Range{n, n + 1})
		}
	}
	return all
}

// drawRange gives short ranges, some of them empty or backwards.
func drawRange(t *rapid.T) Range {
	start := rapid.Uint64Range(0, universe-20).Draw(t, "start")
	return Range{start, max(start+rapid.Uint64Range(0, 20).Draw(t, "length"), 1) - 1}
}

func clone(ranges []Range) []Range { return append([]Range(nil), ranges...) }

func TestRangesMatchASet(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var s Ranges
		var model set
		t.Repeat(map[string]func(*rapid.T){
			"add":    func(t *rapid.T) { r := drawRange(t); s.Add(r); model.fill(r, true) },
			"remove": func(t *rapid.T) { r := drawRange(t); s.Remove(r); model.fill(r, false) },
			"": func(t *rapid.T) {
				require.Equal(t, model.ranges(), clone(s.All()))
				var got set
				for n := range got {
					got[n] = s.Contains(uint64(n))
				}
				require.Equal(t, model, got)
			},
		})
		s.Clear()
		require.Empty(t, s.All())
	})
}

func TestRangesReachTheLargestNumbers(t *testing.T) {
	var s Ranges
	s.Add(Range{0, math.MaxUint64})
	s.Remove(Range{1, math.MaxUint64 - 1})
	assert.Equal(t, []Range{{0, 1}, {math.MaxUint64 - 1, math.MaxUint64}}, s.All())
}

func TestRangesGiveBackMemory(t *testing.T) {
	var s Ranges
	for n := range uint64(1000) {
		s.Add(Range{2 * n, 2*n + 1})
	}
	s.Remove(Range{0, 2000})
	assert.LessOrEqual(t, cap(s.all), keptCap)
}

func TestSenderMatchesAModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var s Sender
		var pending, lost set
		next := rapid.Uint64Range(0, 5).Draw(t, "first")
		s.Reset(next)
		t.Repeat(map[string]func(*rapid.T){
			"take": func(t *rapid.T) {
				r := Range{next, min(next+rapid.Uint64Range(0, 40).Draw(t, "n"), universe)}
				require.Equal(t, r, s.Take(r.Len()))
				pending.fill(r, true)
				next = r.End
			},
			"ack":    func(t *rapid.T) { r := drawRange(t); s.Ack(r); pending.fill(r, false); lost.fill(r, false) },
			"resend": func(t *rapid.T) { r := drawRange(t); s.Resend(r); lost.fill(r, false) },
			"lose": func(t *rapid.T) {
				r := drawRange(t)
				s.Lose(r)
				for n := r.Start; n < r.End; n++ {
					lost[n] = pending[n]
				}
			},
			"": func(t *rapid.T) {
				base, count := next, uint64(0)
				for _, r := range pending.ranges() {
					base = min(base, r.Start)
					count += r.Len()
				}
				require.Equal(t, []uint64{base, next, count}, []uint64{s.Base(), s.Next(), s.Pending()})
				var unacked set
				for n := range next {
					unacked[n] = !s.Acked(n)
				}
				require.Equal(t, pending, unacked)
				r, ok := s.NextLost()
				if want := lost.ranges(); assert.Equal(t, len(want) > 0, ok) && ok {
					require.Equal(t, want[0], r)
				}
			},
		})
	})
}

func TestReceiverMatchesAModel(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := Receiver{Horizon: rapid.SampledFrom([]uint64{0, 10, 64}).Draw(t, "horizon")}
		r.Reset(1)
		model, next := set{0: true}, uint64(1)
		for range 60 {
			units := drawRange(t)
			fits := units.Len() == 0 || r.Horizon == 0 || units.End-1 <= next+r.Horizon
			require.Equal(t, fits, r.Add(units))
			if fits {
				model.fill(units, true)
			}
			all := model.ranges()
			next = all[0].End
			require.Equal(t, []uint64{next, all[len(all)-1].End}, []uint64{r.Next(), r.End()})
			require.Equal(t, clone(all[1:]), clone(r.Held()))
			require.Equal(t, model[units.Start], r.Has(units.Start))
		}
	})
}

func TestReceiverCapsItsGaps(t *testing.T) {
	var r Receiver
	for n := range uint64(maxGaps) {
		require.True(t, r.Add(Range{4*n + 2, 4*n + 3}))
	}
	assert.False(t, r.Add(Range{4, 5}), "a new gap")
	assert.False(t, r.Has(4))
	assert.True(t, r.Add(Range{3, 4}), "borders on what is held")
	assert.True(t, r.Add(Range{0, 1}), "what is expected is always welcome")
}
