package transport

import (
	"bytes"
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
	caps     = map[string]ReassemblerConfig{"count": {MaxIncomplete: 2}, "bytes": {MaxBytes: 3200}}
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
	v.r = newReassembler(ReassemblerConfig{MaxBytes: v.maxBytes})
	v.count = NewFragmenter(0).Count(len(v.frame))
	return v
}

// send delivers a fragment. A whole frame takes a second.
func (v *rivals) send(id uint32, i int) {
	v.now += time.Second / time.Duration(v.count)
	v.buf = NewFragmenter(0).Append(v.buf[:0], id, v.frame, i)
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
		if pending = pending[1:]; len(v.completed) == before {
			pending = append(pending, id)
		}
	}
	assert.ElementsMatch(t, []uint32{1, 2}, v.completed)
}
