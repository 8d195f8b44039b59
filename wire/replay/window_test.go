package replay

import (
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

func TestWindowHasItsExactWidth(t *testing.T) {
	for _, width := range []uint64{1, 2, 63, 64, 65, 256, 1000, 4096} {
		for _, head := range []uint64{5000, 1 << 32, 1 << 63, math.MaxUint64} {
			w := NewWindow(int(width))
			w.Commit(head)
			assert.False(t, w.Check(head))
			assert.Equal(t, width > 1, w.Check(head-width+1), "oldest of %d at %d", width, head)
			assert.False(t, w.Check(head-width), "beyond %d at %d", width, head)
		}
	}
}

func TestWindowZeroValue(t *testing.T) {
	var w Window
	assert.True(t, w.Check(0))
	w.Commit(4096)
	assert.True(t, w.Check(1))
	assert.False(t, w.Check(0))
}

func TestWindowNeedsAWidth(t *testing.T) {
	assert.Panics(t, func() { NewWindow(0) })
}

func TestWindowMatchesASet(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		width := rapid.OneOf(rapid.IntRange(1, 300), rapid.SampledFrom([]int{64, 256, 4096})).Draw(t, "width")
		start := rapid.SampledFrom([]uint64{0, 1<<32 - 99, 1<<63 - 99, math.MaxUint64 - 999}).Draw(t, "start")
		inTurn := rapid.IntRange(0, 80).Draw(t, "counters that come in turn") // before there is a bitmap
		w := NewWindow(width)
		seen, head := map[uint64]bool{}, start
		fresh := func(c uint64) bool { return len(seen) == 0 || c > head || head-c < uint64(width) && !seen[c] }

		for range 100 {
			if rapid.IntRange(0, 99).Draw(t, "reset") == 50 {
				w.Reset()
				clear(seen)
			}
			c := head + uint64(rapid.IntRange(-width-2, 2*width+2).Draw(t, "step"))
			if len(seen) < inTurn {
				c = head + 1
			}
			if fresh(c) {
				if len(seen) == 0 || c > head {
					head = c
				}
				seen[c] = true
			}
			w.Commit(c) // also one that is not fresh, which must change nothing
			for i := range uint64(width + 3) {
				if c := head + 1 - i; w.Check(c) != fresh(c) {
					require.Equal(t, fresh(c), w.Check(c), "counter %d, head %d", c, head)
				}
			}
		}
	})
}

func BenchmarkWindow(b *testing.B) {
	for name, step := range map[string]uint64{"in order": 1, "gaps": 7} {
		b.Run(name, func(b *testing.B) {
			w := NewWindow(DefaultWidth)
			for c := uint64(0); b.Loop(); c += step {
				if w.Check(c) {
					w.Commit(c)
				}
			}
		})
	}
}
