package wire

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var goodFrames = []struct {
	name      string
	text      string
	canonical bool // whether Append writes just these bytes
	frame     Frame
	events    []Event
}{
	{"channel alone", "ff", true, Frame{Channel: 255}, nil},
	{"two events", "0a 0a03016869 0a01ff", true, Frame{Channel: 10}, []Event{{1, []byte("hi")}, {CloseEvent, []byte{}}}},
	{"long event", "00 0a8001" + strings.Repeat("00", 128), true, Frame{}, []Event{{0, make([]byte, 127)}}},
	{"standalone ACK", "01 1805 288002", true, Frame{Channel: 1, AckSeq: 5, Window: 256}, nil},
	{
		"every field", "02 0a0107 10ffffffff0f 187f 210100000000000080 288001", true,
		Frame{Channel: 2, Seq: math.MaxUint32, AckSeq: 127, AckBitmap: 1<<63 | 1, Window: 128}, []Event{{7, []byte{}}},
	},
	{"fields around events", "00 1001 0a0107 1802 0a0108", false, Frame{Seq: 1, AckSeq: 2}, []Event{{7, []byte{}}, {8, []byte{}}}},
	{"the last repeat counts", "00 1001 1002", false, Frame{Seq: 2}, nil},
	{"padded varints", "00 8a00 8100 07", false, Frame{}, []Event{{7, []byte{}}}},
	{"field 33 is not field 1", "00 8a02 030a0109 0a0107", false, Frame{}, []Event{{7, []byte{}}}},
	{"field 34 is not field 2", "00 9002 05", false, Frame{}, nil},
	{"unexpected kinds", "00 0801 1501000000 2005 0a0107", false, Frame{}, []Event{{7, []byte{}}}},
}

var badFrames = map[string]string{
	"empty":            "",
	"empty event":      "00 0a00 1001",
	"event cut short":  "00 0a030102",
	"junk after event": "00 0a0107 80",
	"Seq of 2^32":      "00 10 8080808010",
	"AckSeq of 2^32":   "00 18 8080808010",
	"Window of 2^32":   "00 28 8080808010",
}

// split returns a parsed frame's exported fields and its events.
func split(f Frame) (Frame, []Event) {
	events := slices.Collect(f.Events())
	f.events = nil
	return f, events
}

func TestFrames(t *testing.T) {
	for _, tc := range goodFrames {
		t.Run(tc.name, func(t *testing.T) {
			b := unhex(t, tc.text)
			parsed, err := ParseFrame(b)
			require.NoError(t, err)
			frame, events := split(parsed)
			assert.Equal(t, tc.frame, frame)
			assert.Equal(t, tc.events, events)
			if tc.canonical {
				assert.Equal(t, b, tc.frame.Append(nil, tc.events...))
			}
		})
	}
}

func TestBadFrames(t *testing.T) {
	for name, text := range badFrames {
		_, err := ParseFrame(unhex(t, text))
		assert.ErrorIs(t, err, ErrMalformed, name)
	}
}

func TestEventsCanStopEarly(t *testing.T) {
	f, err := ParseFrame(unhex(t, "00 0a0107 0a0108"))
	require.NoError(t, err)
	for e := range f.Events() {
		assert.Equal(t, uint8(7), e.Type)
		break
	}
}

func TestAppendingToAPayloadSparesTheFrame(t *testing.T) {
	f, err := ParseFrame(new(Frame).Append(nil, Event{1, []byte("a")}, Event{2, make([]byte, 200)}, Event{Type: 3}))
	require.NoError(t, err)
	for e := range f.Events() {
		assert.Equal(t, len(e.Payload), cap(e.Payload))
	}
}

func TestFramesDoNotAllocate(t *testing.T) {
	buf, payload, total := make([]byte, 0, 1232), make([]byte, 200), 0
	assert.Zero(t, testing.AllocsPerRun(9, func() {
		out := Frame{Channel: 1, Seq: 2, AckSeq: 3, AckBitmap: 4, Window: 5}
		b := out.Append(buf, Event{1, payload}, Event{2, payload[:5]})
		in, _ := ParseFrame(b)
		for e := range in.Events() {
			total += len(e.Payload)
		}
		_, _ = ParseFrame(b[:9])
	}))
	assert.Equal(t, 10*205, total)
}

func FuzzParseFrame(f *testing.F) {
	for _, tc := range goodFrames {
		f.Add(unhex(f, tc.text))
	}
	for _, text := range badFrames {
		f.Add(unhex(f, text))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		parsed, err := ParseFrame(b)
		if err != nil {
			require.ErrorIs(t, err, ErrMalformed)
			return
		}
		frame, events := split(parsed)
		size := 1 + frame.TrailerSize()
		for _, e := range events {
			size += EventSize(len(e.Payload))
		}
		encoded := frame.Append(nil, events...)
		require.Len(t, encoded, size)
		require.LessOrEqual(t, size, len(b))

		parsed, err = ParseFrame(encoded)
		require.NoError(t, err)
		frameAgain, eventsAgain := split(parsed)
		require.Equal(t, frame, frameAgain)
		require.Equal(t, events, eventsAgain)
	})
}

func BenchmarkFrame(b *testing.B) {
	for _, size := range []int{16, 64, 1170} {
		frame := Frame{Channel: 5, Seq: 100_000, AckSeq: 100_000, Window: 256}
		events := slices.Repeat([]Event{{1, make([]byte, size)}}, 1180/EventSize(size))
		encoded := frame.Append(nil, events...)
		shape := fmt.Sprintf("%dx%d", len(events), size)

		b.Run("append/"+shape, func(b *testing.B) {
			for b.Loop() {
				frame.Append(encoded[:0], events...)
			}
		})
		b.Run("parse/"+shape, func(b *testing.B) {
			for b.Loop() {
				if countEvents(encoded) != len(events) {
					b.Fatal("events are missing")
				}
			}
		})
	}
}

func countEvents(b []byte) (n int) {
	f, _ := ParseFrame(b)
	for range f.Events() {
		n++
	}
	return n
}
