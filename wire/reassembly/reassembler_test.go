package reassembly

import (
	"bytes"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wire"
)

func newReassembler(cfg Config) *Reassembler {
	r := new(Reassembler)
	r.Init(cfg)
	return r
}

func fragment(id uint32, index, count int, data string) []byte {
	b := make([]byte, wire.FragmentHeaderSize, wire.FragmentHeaderSize+len(data))
	wire.FragmentHeader{FrameID: id, Index: uint16(index), Count: uint16(count)}.Put(b)
	return append(b, data...)
}

func randomBytes(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.NewChaCha8([32]byte{byte(n)}).Read(b)
	return b
}

// add adds a fragment that must be accepted, and returns the frame, if any.
func add(t *testing.T, r *Reassembler, now time.Duration, plaintext []byte) string {
	t.Helper()
	frame, err := r.Add(now, plaintext)
	require.NoError(t, err)
	return string(frame)
}

func refuse(t *testing.T, r *Reassembler, now time.Duration, plaintext []byte, want error) {
	t.Helper()
	frame, err := r.Add(now, plaintext)
	require.ErrorIs(t, err, want)
	require.Nil(t, frame)
}

func TestBadFragmentsDoNotSpoilAFrame(t *testing.T) {
	var r Reassembler
	assert.Empty(t, add(t, &r, 0, fragment(1, 2, 3, "ghi")))
	refuse(t, &r, 0, []byte{1, 0, 0}, ErrMalformed)
	refuse(t, &r, 0, fragment(1, 3, 3, "x"), ErrMalformed)
	refuse(t, &r, 0, fragment(1, 0, 4, "x"), ErrMalformed)
	refuse(t, &r, 0, fragment(1, 0, 1, "x"), ErrMalformed)
	refuse(t, &r, 0, fragment(1, 2, 3, "x"), ErrDuplicate)
	assert.Empty(t, add(t, &r, 0, fragment(1, 0, 3, "a")))
	assert.Equal(t, "abcdefghi", add(t, &r, 0, fragment(1, 1, 3, "bcdef")))
	assert.Zero(t, r.Held())
}

func TestAFrameOfOneFragmentIsACopy(t *testing.T) {
	var r Reassembler
	plaintext := fragment(1, 0, 1, "whole")
	frame, err := r.Add(0, plaintext)
	require.NoError(t, err)
	clear(plaintext)
	assert.Equal(t, "whole", string(frame))
}

func TestExpiryCountsFromTheLatestFragment(t *testing.T) {
	var r Reassembler
	assert.Equal(t, Never, r.Deadline())
	add(t, &r, 0, fragment(1, 0, 2, "a"))
	add(t, &r, time.Second, fragment(2, 0, 2, "b"))
	refuse(t, &r, 2*time.Second, fragment(1, 0, 2, "a"), ErrDuplicate)

	r.Expire(21*time.Second - 1)
	assert.Equal(t, 21*time.Second, r.Deadline())
	r.Expire(21 * time.Second)
	assert.Equal(t, 22*time.Second, r.Deadline())
	assert.Equal(t, "az", add(t, &r, 21*time.Second, fragment(1, 1, 2, "z")))
	assert.Zero(t, r.Held())
}

func TestResetKeepsOnlyTheLimits(t *testing.T) {
	r := newReassembler(Config{MaxFrameSize: 4})
	fresh := *r
	add(t, r, 0, fragment(1, 0, 2, "a"))
	refuse(t, r, 0, fragment(2, 0, 9, "a"), ErrFrameTooLarge)
	add(t, r, 0, fragment(3, 0, 1, "a"))
	r.Reset()
	assert.Equal(t, fresh, *r)
}

func TestFrameSizeLimit(t *testing.T) {
	r := newReassembler(Config{MaxFrameSize: 6})
	add(t, r, 0, fragment(1, 0, 3, "abc"))
	add(t, r, 0, fragment(1, 1, 3, "de"))
	assert.Equal(t, "abcdef", add(t, r, 0, fragment(1, 2, 3, "f")), "exactly at the limit")

	refuse(t, r, 0, fragment(2, 0, 4, "abc"), ErrFrameTooLarge) // the first fragment tells
	refuse(t, r, 0, fragment(2, 3, 4, "j"), ErrFrameTooLarge)   // and is remembered

	add(t, r, 0, fragment(3, 2, 3, "g")) // the last says nothing of the others
	refuse(t, r, 0, fragment(3, 0, 3, "abc"), ErrFrameTooLarge)

	refuse(t, r, 0, fragment(4, 0, 1, "abcdefg"), ErrFrameTooLarge)
	assert.Zero(t, r.Held())
}

func TestAFrameBeyondMaxBytesIsTooLarge(t *testing.T) {
	r := newReassembler(Config{MaxBytes: 10_000})
	data := string(make([]byte, 6000))
	add(t, r, 0, fragment(1, 0, 3, data))
	refuse(t, r, 0, fragment(1, 1, 3, data), ErrFrameTooLarge)
	refuse(t, r, 0, fragment(1, 2, 3, "x"), ErrFrameTooLarge)
	assert.Zero(t, r.Held())
}

func TestClaimsCostLittle(t *testing.T) {
	var r Reassembler
	spent := allocated(func() {
		for id := range uint32(defaultMaxIncompleteFrames) {
			add(t, &r, 0, fragment(id, 65000, wire.MaxFragments, "x"))
		}
	})
	assert.Less(t, r.Held(), 64<<10)
	assert.Less(t, spent, uint64(128<<10))

	for index := range 65000 {
		_, err := r.Add(0, fragment(0, index, wire.MaxFragments, "x"))
		require.NoError(t, err)
	}
	assert.Less(t, r.Held(), 64<<10+6*65000, "under 6 bytes for each packet of 41")
}

func TestLargestFrameInAnyOrder(t *testing.T) {
	f := defaultCutter
	if raceDetector {
		f = cutter(60) // as many fragments, in less memory
	}
	want := randomBytes(int(f) * wire.MaxFragments)
	order := rand.New(rand.NewPCG(1, 2)).Perm(wire.MaxFragments)

	r := newReassembler(Config{MaxFrameSize: len(want)})
	var buf, got []byte
	peak := 0
	for _, i := range order {
		var err error
		buf = f.Append(buf[:0], 1, want, i)
		got, err = r.Add(0, buf)
		require.NoError(t, err)
		peak = max(peak, r.Held())
	}
	assert.True(t, bytes.Equal(want, got))
	assert.Less(t, peak, len(want)+8*wire.MaxFragments)
}

// stream returns a function that passes one more frame through a Reassembler.
func stream(t testing.TB, size int, reorder func([][]byte)) func() {
	f, frame := defaultCutter, randomBytes(size)
	fragments := make([][]byte, f.Count(size))
	for i := range fragments {
		fragments[i] = f.Append(nil, 0, frame, i)
	}
	reorder(fragments)
	var r Reassembler
	return func() {
		var got []byte
		for _, plaintext := range fragments {
			plaintext[0]++ // the next frame id
			got, _ = r.Add(0, plaintext)
		}
		if len(got) != size {
			t.Fatalf("got %d bytes of %d", len(got), size)
		}
		r.Release()
	}
}

func TestAStreamOfFramesDoesNotAllocate(t *testing.T) {
	if raceDetector {
		t.Skip("the race detector makes sync.Pool drop items")
	}
	assert.Zero(t, testing.AllocsPerRun(100, stream(t, 64_000, slices.Reverse)))
}

func BenchmarkReassemble(b *testing.B) {
	shuffle := func(s [][]byte) {
		rand.New(rand.NewPCG(1, 2)).Shuffle(len(s), func(i, j int) { s[i], s[j] = s[j], s[i] })
	}
	for _, bc := range []struct {
		name    string
		size    int
		reorder func([][]byte)
	}{
		{"2KB", 2000, func([][]byte) {}},
		{"64KB", 64_000, func([][]byte) {}},
		{"64KB shuffled", 64_000, shuffle},
		{"78MB shuffled", 78_000_000, shuffle},
	} {
		b.Run(bc.name, func(b *testing.B) {
			next := stream(b, bc.size, bc.reorder)
			b.SetBytes(int64(bc.size))
			for b.Loop() {
				next()
			}
		})
	}
}

// A cutter cuts frames into fragments with this many bytes of data (§9.1).
type cutter int

const defaultCutter cutter = 1192

func (c cutter) Count(frameLen int) int { return (frameLen-1)/int(c) + 1 }

func (c cutter) Append(dst []byte, id uint32, frame []byte, i int) []byte {
	var header [wire.FragmentHeaderSize]byte
	wire.FragmentHeader{FrameID: id, Index: uint16(i), Count: uint16(c.Count(len(frame)))}.Put(header[:])
	data := frame[i*int(c):]
	return append(append(dst, header[:]...), data[:min(len(data), int(c))]...)
}

// allocated returns the bytes that f allocates.
func allocated(f func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}
