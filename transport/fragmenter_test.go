package transport

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/wiresocket-go/stack/wire"
)

func TestFragmenterDefaults(t *testing.T) {
	f := NewFragmenter(0)
	assert.Equal(t, 1192, f.PayloadSize())
	assert.Equal(t, 78_117_720, f.MaxFrameSize())
	for frameLen, want := range map[int]int{0: 0, 1192: 0, 1193: 2, 2384: 2, 2385: 3, 78_117_720: 65535, 78_117_721: 65536} {
		assert.Equal(t, want, f.Count(frameLen), "%d bytes", frameLen)
	}
	assert.Equal(t, wire.FragmentHeader{FrameID: 9, Index: 65534, Count: 65535}, f.Header(9, 65534*1192, 78_117_720))
}

func TestMaxFrameSizeDoesNotOverflow(t *testing.T) {
	assert.GreaterOrEqual(t, NewFragmenter(65507).MaxFrameSize(), 1<<31-1)
}

func TestFragmenterAppend(t *testing.T) {
	f, frame := NewFragmenter(43), []byte("abcde")
	assert.Equal(t, "x\x07\x00\x00\x00\x00\x00\x02\x00abc", string(f.Append([]byte("x"), 7, frame, 0)))
	assert.Equal(t, "\x07\x00\x00\x00\x01\x00\x02\x00de", string(f.Append(nil, 7, frame, 1)))

	buf := make([]byte, 0, 16)
	assert.Zero(t, testing.AllocsPerRun(10, func() { buf = f.Append(buf[:0], 7, frame, 1) }))
}

func TestFragmenterRefusesTheImpossible(t *testing.T) {
	assert.Panics(t, func() { NewFragmenter(40) })
	f := NewFragmenter(50)
	for _, tc := range [][2]int{{-10, 30}, {5, 30}, {30, 30}, {0, f.MaxFrameSize() + 1}} {
		assert.Panics(t, func() { f.Header(1, tc[0], tc[1]) }, "offset and length %v", tc)
	}
}
