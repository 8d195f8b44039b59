package handshake

import (
	"encoding/binary"
	"math/rand/v2"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/wire"
)

// inits feeds a memory with distinct inits, without the cost of making real ones.
type inits struct {
	*InitMemory
	serial uint32
}

func newInits(capacity int) *inits {
	return &inits{InitMemory: NewInitMemory(MemoryConfig{Capacity: capacity})}
}

func (m *inits) next(stamp time.Time) *Pending {
	m.serial++
	p := &Pending{Timestamp: crypto.NewTimestamp(stamp)}
	binary.LittleEndian.PutUint32(p.message[:], m.serial)
	return p
}

func (m *inits) add(p *Pending, clock time.Time) error {
	_, err := m.Add(p, m.serial, clock)
	return err
}

func at(second int) time.Time { return wall.Add(time.Duration(second) * time.Second) }

func TestMemoryKnowsAnInitByWhatCannotBeChanged(t *testing.T) {
	p, m := newPair(t, nil), NewInitMemory(MemoryConfig{})
	init := p.client.Init()
	_, found := m.Lookup(init)
	assert.False(t, found)
	_, err := m.Add(p.pending(t), 7, wall)
	require.NoError(t, err)

	for i := 1; i < len(init); i++ {
		value, found := m.Lookup(flipped(init, i))
		assert.Equal(t, i < 8 || i >= 116, found && value == 7, "byte %d", i)
	}
	_, found = m.Lookup(init[:wire.InitSize-1])
	assert.False(t, found)
	assert.Zero(t, testing.AllocsPerRun(100, func() { m.Lookup(init) }))

	earlier, err := m.Add(p.pending(t), 8, wall)
	assert.ErrorIs(t, err, ErrReplay)
	assert.EqualValues(t, 7, earlier)
}

func TestMemoryKeepsAnInitExactlyWhileItIsValid(t *testing.T) {
	for _, lead := range []int{-180, 0, 180} {
		m, clock := newInits(0), wall.Add(300*time.Millisecond)
		assert.Equal(t, Never, m.Sweep(0, clock))
		p := m.next(at(lead))
		require.NoError(t, m.add(p, clock))
		wait := m.Sweep(time.Hour, clock) - time.Hour
		assert.Equal(t, at(lead+181), clock.Add(wait))

		assert.ErrorIs(t, m.add(p, clock.Add(wait-1)), ErrReplay)
		assert.Equal(t, Never, m.Sweep(0, clock.Add(wait)))
		assert.Zero(t, m.Len())
		assert.ErrorIs(t, m.add(p, clock.Add(wait)), ErrStale)
	}
}

func TestFullMemoryForgetsTheOldestAndRefusesIt(t *testing.T) {
	m := newInits(3)
	oldest := m.next(at(-30))
	for _, p := range []*Pending{oldest, m.next(at(-20)), m.next(at(-10))} {
		require.NoError(t, m.add(p, wall))
	}
	assert.ErrorIs(t, m.add(m.next(at(-40)), wall), ErrFull)
	assert.ErrorIs(t, m.add(oldest, wall), ErrReplay, "an older init displaces nothing")
	assert.NoError(t, m.add(m.next(wall), wall))
	assert.ErrorIs(t, m.add(oldest, wall), ErrFull)
	assert.Equal(t, 3, m.Len())
}

func TestFloodDoesNotShutOutTrueClocks(t *testing.T) {
	for name, lead := range map[string]func(i int) int{
		"far ahead": func(int) int { return 180 },
		"present":   func(int) int { return 0 },
		"behind":    func(int) int { return -170 },
		"spread":    func(i int) int { return i*7%361 - 180 },
	} {
		m := newInits(1000)
		for second := range 600 {
			for i := range 50 {
				_ = m.add(m.next(at(second+lead(second*50+i))), at(second))
			}
			for _, off := range []int{-2, 0, 2} {
				require.NoError(t, m.add(m.next(at(second+off)), at(second)), "%s: second %d, clock %+d", name, second, off)
			}
			require.LessOrEqual(t, m.Len(), 1000)
		}
	}
}

func TestClockThatStepsAwayAndBack(t *testing.T) {
	const year = 365 * 86400
	m := newInits(2)
	before, during := m.next(wall), m.next(at(year))
	require.NoError(t, m.add(before, wall))
	require.NoError(t, m.add(during, at(year)))
	require.NoError(t, m.add(m.next(at(year+200)), at(year+200)))

	assert.ErrorIs(t, m.add(before, at(5)), ErrFull)
	assert.Equal(t, 2*MaxSkew+time.Second, m.Sweep(0, at(5)))
	for range 2 {
		assert.NoError(t, m.add(m.next(at(5)), at(5)), "the year between is not shut out")
	}
	assert.ErrorIs(t, m.add(during, at(year)), ErrFull)
}

func TestNoInitIsEverAcceptedTwice(t *testing.T) {
	for seed := range uint64(30) {
		rng := rand.New(rand.NewPCG(seed, 0))
		capacity := 1 + rng.IntN(200)
		m, clock := newInits(capacity), 0
		var accepted []*Pending
		for range 2000 {
			clock += rng.IntN(3)
			if rng.IntN(20) == 0 {
				clock += rng.IntN(40_000) - 20_000
			}
			if p := m.next(at(clock + rng.IntN(361) - 180)); m.add(p, at(clock)) == nil {
				accepted = append(accepted, p)
			}
			if m.Len() > capacity || len(m.forgotten.spans) > maxSpans || m.Sweep(0, at(clock)) <= 0 {
				t.Fatalf("seed %d: over a bound, or a deadline that is due", seed)
			}
		}
		require.NotEmpty(t, accepted)
		for _, p := range accepted {
			require.Error(t, m.add(p, p.Timestamp.Time()), "seed %d", seed)
		}
	}
}

func heapSize() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestMemoryIsCompactAndReturns(t *testing.T) {
	const n = 1 << 16
	m, base := newInits(n), heapSize()
	for i := range n {
		require.NoError(t, m.add(m.next(at(-i%100)), wall))
	}
	full := heapSize() - base
	assert.Less(t, full, int64(48*n))
	m.Sweep(0, at(180))
	assert.Less(t, heapSize()-base, full/10)
	assert.Equal(t, n/100+1, m.Len())
}

func BenchmarkMemory(b *testing.B) {
	m, base := newInits(0), heapSize()
	for i := range DefaultMemoryCapacity {
		require.NoError(b, m.add(m.next(at(-i%180)), wall))
	}
	held := float64(heapSize()-base) / DefaultMemoryCapacity
	b.Run("Lookup", func(b *testing.B) {
		init := (&wire.Init{}).Append(nil)
		for i := uint32(0); b.Loop(); i++ {
			binary.LittleEndian.PutUint32(init[initNoiseOffset:], i%DefaultMemoryCapacity)
			m.Lookup(init)
		}
		b.ReportMetric(held, "B/entry")
	})
	b.Run("Add", func(b *testing.B) {
		for i := 0; b.Loop(); i++ {
			require.NoError(b, m.add(m.next(at(i/8000)), at(i/8000)))
		}
	})
}
