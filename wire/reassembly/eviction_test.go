package reassembly

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const ms = time.Millisecond

// caps are two limits that each leave room for two frames opened with kilobyte.
var (
	kilobyte = string(make([]byte, 1000))
	caps     = map[string]Config{"count": {MaxIncomplete: 2}, "bytes": {MaxBytes: 3200}}
)

func TestTheLongestIdleGivesWayAfter250ms(t *testing.T) {
	for name, cfg := range caps {
		t.Run(name, func(t *testing.T) {
			r := newReassembler(cfg)
			add(t, r, 0, fragment(1, 0, 3, kilobyte))
			add(t, r, 10*ms, fragment(2, 0, 2, kilobyte))
			add(t, r, 20*ms, fragment(1, 1, 3, "b"))
			refuse(t, r, 260*ms-1, fragment(3, 0, 2, kilobyte), ErrNoRoom)
			assert.Equal(t, "whole", add(t, r, 260*ms-1, fragment(4, 0, 1, "whole")))

			add(t, r, 260*ms, fragment(3, 0, 2, kilobyte))                           // evicts 2
			add(t, r, 900*ms, fragment(5, 0, 2, kilobyte))                           // evicts 1, not 3
			assert.Equal(t, kilobyte+"z", add(t, r, 900*ms, fragment(3, 1, 2, "z"))) // so 3 completes
		})
	}
}

func TestTheTailOfAResendGivesWayAtOnce(t *testing.T) {
	for name, cfg := range caps {
		t.Run(name, func(t *testing.T) {
			r := newReassembler(cfg)
			add(t, r, 0, fragment(1, 0, 2, kilobyte))
			for range 2 { // the second time as a tail, which can still complete
				add(t, r, 0, fragment(2, 0, 2, kilobyte))
				assert.Equal(t, kilobyte+"z", add(t, r, 0, fragment(2, 1, 2, "z")))
			}
			add(t, r, 0, fragment(2, 1, 2, kilobyte))
			add(t, r, 0, fragment(3, 0, 2, kilobyte))
			refuse(t, r, 0, fragment(2, 1, 2, kilobyte), ErrNoRoom)
			assert.NotEmpty(t, add(t, r, 0, fragment(1, 1, 2, "z")))
			assert.NotEmpty(t, add(t, r, 0, fragment(3, 1, 2, "z")))
		})
	}
}

func TestATailDisplacesNoLiveFrame(t *testing.T) {
	r := newReassembler(caps["bytes"])
	add(t, r, 0, fragment(1, 0, 2, "a"))
	add(t, r, 0, fragment(1, 1, 2, "b"))
	add(t, r, 0, fragment(1, 0, 2, kilobyte))
	add(t, r, 0, fragment(2, 0, 2, kilobyte))
	refuse(t, r, 0, fragment(1, 1, 2, kilobyte), ErrNoRoom)
	assert.NotEmpty(t, add(t, r, 0, fragment(2, 1, 2, "z")))
}

// rivals sends two frames that fit the byte cap only one at a time.
type rivals struct {
	t         *testing.T
	r         *Reassembler
	maxBytes  int
	frame     []byte
	count     int
	buf       []byte
	now       time.Duration
	completed []uint32
}

// newRivals has frames of 70 MB under a cap of 124 MiB, divided by scale.
func newRivals(t *testing.T, scale int) *rivals {
	v := &rivals{t: t, maxBytes: 124 << 20 / scale, frame: randomBytes(70_000_000 / scale)}
	v.r = newReassembler(Config{MaxBytes: v.maxBytes})
	v.count = defaultCutter.Count(len(v.frame))
	return v
}

// send delivers a fragment. A whole frame takes a second.
func (v *rivals) send(id uint32, i int) {
	v.now += time.Second / time.Duration(v.count)
	v.buf = defaultCutter.Append(v.buf[:0], id, v.frame, i)
	if got, _ := v.r.Add(v.now, v.buf); got != nil {
		require.True(v.t, bytes.Equal(v.frame, got))
		v.completed = append(v.completed, id)
	}
	if v.r.Held() > v.maxBytes {
		require.LessOrEqual(v.t, v.r.Held(), v.maxBytes)
	}
}

func TestTheOlderOfTwoLargeFramesCompletes(t *testing.T) {
	scale := 1
	if raceDetector {
		scale = 20
	}
	v := newRivals(t, scale)
	for i := range v.count {
		v.send(1, i)
		v.send(2, i)
	}
	assert.Equal(t, []uint32{1}, v.completed)
	for i := range v.count {
		v.send(2, i)
	}
	assert.Equal(t, []uint32{1, 2}, v.completed)
}

func TestLargeFramesResentInTurnDoNotThrash(t *testing.T) {
	v, loss := newRivals(t, 20), rand.New(rand.NewPCG(3, 4))
	pending := []uint32{1, 2}
	for turn := 0; len(pending) > 0; turn++ {
		require.Less(t, turn, 20, "completed: %v", v.completed)
		id, before := pending[0], len(v.completed)
		for i := range v.count {
			if loss.IntN(100) > 0 {
				v.send(id, i)
			}
		}
		pending = pending[1:]
		if len(v.completed) == before {
			pending = append(pending, id)
		}
	}
	assert.ElementsMatch(t, []uint32{1, 2}, v.completed)
}

// Time stands still here, as it nearly does on a fast link.
func TestFramesThatLostAFragmentShutOutNoWholeOne(t *testing.T) {
	for name, cfg := range map[string]Config{"count": {}, "bytes": {MaxBytes: 256 << 10, MaxIncomplete: 1000}} {
		for _, count := range []int{2, 3, 11} {
			t.Run(fmt.Sprint(name, count), func(t *testing.T) {
				r, loss := newReassembler(cfg), rand.New(rand.NewPCG(5, 6))
				for id := range uint32(2000) {
					var frame []byte
					whole := true
					for i := range count {
						if loss.IntN(100) < 5 {
							whole = false
							continue
						}
						frame, _ = r.Add(0, fragment(id, i, count, kilobyte))
					}
					require.Equal(t, whole, frame != nil, "frame %d", id)
				}
			})
		}
	}
}

func TestSlotsComeFreeThoughNoFrameCompletes(t *testing.T) {
	r := newReassembler(Config{})
	for id := range uint32(longestTurn) {
		_, _ = r.Add(0, fragment(id, 0, 2, "a"))
	}
	add(t, r, 0, fragment(9000, 0, 2, "a"))
	assert.Equal(t, "ab", add(t, r, 0, fragment(9000, 1, 2, "b")))
}

func TestALongFrameThatPausesOutlastsShortDeadOnes(t *testing.T) {
	r := newReassembler(Config{})
	const count = 500
	add(t, r, 0, fragment(1, 0, count, "a"))
	for id := uint32(2); id < 2000; id++ {
		add(t, r, 0, fragment(id, 0, 2, "a"))
		if id%2 == 0 {
			add(t, r, 0, fragment(id, 1, 2, "b"))
		}
	}
	var frame string
	for i := 1; i < count; i++ {
		frame = add(t, r, 0, fragment(1, i, count, "a"))
	}
	assert.Len(t, frame, count)
}

func TestFramesSentInTurnKeepTheirSlots(t *testing.T) {
	r, completed := newReassembler(Config{}), 0
	for i := range 5 {
		for id := range uint32(256) {
			if frame, _ := r.Add(0, fragment(id, i, 5, "a")); frame != nil {
				completed++
			}
		}
	}
	assert.Equal(t, defaultMaxIncompleteFrames, completed)
}

func TestDropStaleKeepsLiveFrames(t *testing.T) {
	r := newReassembler(Config{})
	add(t, r, 0, fragment(1, 0, 2, "a"))
	for i := range shortestLag {
		add(t, r, 0, fragment(2, i, shortestLag, "a"))
	}
	add(t, r, 0, fragment(3, 0, 2, "a"))
	r.DropStale(0)
	assert.Equal(t, "ab", add(t, r, 0, fragment(3, 1, 2, "b")))
	assert.Zero(t, r.Held())
}
