package reassembly

import (
	"bytes"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/wiresocket-go/stack/wire"
)

// model is §9.2 with maps, and no caps.
type model map[uint32]*modelFrame

type modelFrame struct {
	count  uint16
	active time.Duration
	parts  map[uint16][]byte
}

func (m model) add(now time.Duration, plaintext []byte) ([]byte, error) {
	h, data, err := wire.ParseFragment(plaintext)
	if err != nil {
		return nil, ErrMalformed
	}
	f := m[h.FrameID]
	if f == nil {
		f = &modelFrame{count: h.Count, parts: map[uint16][]byte{}}
		m[h.FrameID] = f
	}
	if f.count != h.Count {
		return nil, ErrMalformed
	}
	f.active = now
	if _, ok := f.parts[h.Index]; ok {
		return nil, ErrDuplicate
	}
	f.parts[h.Index] = data
	if len(f.parts) < int(f.count) {
		return nil, nil
	}
	frame := []byte{}
	for i := range f.count {
		frame = append(frame, f.parts[i]...)
	}
	delete(m, h.FrameID)
	return frame, nil
}

func (m model) expire(now time.Duration) (deadline time.Duration) {
	deadline = Never
	for id, f := range m {
		if at := f.active + defaultReassemblyExpiry; now >= at {
			delete(m, id)
		} else {
			deadline = min(deadline, at)
		}
	}
	return deadline
}

// checkBooks compares what r has counted with the buffers that it really has.
func checkBooks(t require.TestingT, r *Reassembler) {
	held, open := 0, 0
	for p := r.newest; p != nil; p = p.older {
		open++
		held += partialOverhead
		for _, buf := range append([]*buffer{p.first}, p.seen[:]...) {
			for ; buf != nil; buf = buf.next {
				held += bufferOverhead + cap(buf.b)
			}
		}
	}
	require.Equal(t, held, r.Held())
	require.Equal(t, open, r.open)
	require.LessOrEqual(t, held, r.cfg.MaxBytes)
	require.LessOrEqual(t, open, r.cfg.MaxIncomplete)
}

var fragmentSizes = rapid.OneOf(rapid.IntRange(0, 130), rapid.IntRange(0, 40_000))

func TestReassemblerMatchesTheModel(t *testing.T) {
	noise := string(randomBytes(41_000))
	rapid.Check(t, func(t *rapid.T) {
		r, m, now := newReassembler(Config{}), model{}, time.Duration(0)
		for step := range 100 {
			now += rapid.SampledFrom([]time.Duration{0, ms, time.Second, 5 * time.Second}).Draw(t, "pause")
			r.Expire(now)
			require.Equal(t, m.expire(now), r.Deadline())

			id := rapid.Uint32Range(0, 3).Draw(t, "id")
			count := int(id) + 1 + rapid.SampledFrom([]int{0, 0, 0, 0, 1, 9000}).Draw(t, "miscount")
			index := rapid.IntRange(0, count).Draw(t, "index")
			plaintext := fragment(id-2, index, count, noise[step:][:fragmentSizes.Draw(t, "size")])

			want, wantErr := m.add(now, plaintext)
			got, err := r.Add(now, plaintext)
			require.Equal(t, wantErr, err)
			require.Equal(t, want, got)
			checkBooks(t, r)
		}
	})
}

func TestCapsHoldAndSpoilNoFrame(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		r := newReassembler(Config{
			MaxIncomplete: rapid.IntRange(1, 5).Draw(t, "count cap"),
			MaxBytes:      rapid.IntRange(500, 150_000).Draw(t, "byte cap"),
		})
		frames := make([][]string, 6)
		for id := range frames {
			for i, size := range rapid.SliceOfN(fragmentSizes, 1, 5).Draw(t, "sizes") {
				frames[id] = append(frames[id], strings.Repeat(string(rune('A'+5*id+i)), size))
			}
		}
		now := time.Duration(0)
		for range 200 {
			now += rapid.SampledFrom([]time.Duration{0, 10 * ms, 100 * ms}).Draw(t, "pause")
			id := rapid.IntRange(0, len(frames)-1).Draw(t, "id")
			parts := frames[id]
			i := rapid.IntRange(0, len(parts)-1).Draw(t, "index")
			if got, _ := r.Add(now, fragment(uint32(id), i, len(parts), parts[i])); got != nil {
				require.Equal(t, strings.Join(parts, ""), string(got))
			}
			checkBooks(t, r)
		}
	})
}

// FuzzReassembler takes plaintexts with a newline between them.
func FuzzReassembler(f *testing.F) {
	newline := []byte{'\n'}
	f.Add(bytes.Join([][]byte{fragment(1, 1, 2, "b"), fragment(1, 1, 2, "x"), fragment(1, 0, 2, "a")}, newline))
	f.Add(bytes.Join([][]byte{fragment(1, 65534, 65535, ""), fragment(2, 0, 1, "a"), fragment(1, 0, 0, ""), {1}}, newline))
	f.Fuzz(func(t *testing.T, input []byte) {
		roomy, m := newReassembler(Config{MaxIncomplete: len(input)}), model{}
		tight := newReassembler(Config{MaxIncomplete: 2, MaxBytes: 1500, MaxFrameSize: 100})
		for i, plaintext := range bytes.Split(input[:min(len(input), 16<<10)], newline) {
			now := time.Duration(i) * 100 * ms
			want, wantErr := m.add(now, plaintext)
			got, err := roomy.Add(now, plaintext)
			require.Equal(t, wantErr, err)
			require.Equal(t, want, got)

			got, _ = tight.Add(now, plaintext)
			require.LessOrEqual(t, len(got), 100)
			checkBooks(t, tight)
		}
	})
}
