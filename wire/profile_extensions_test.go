package wire_test

import (
	"encoding/binary"
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wire"
)

func TestExtensionsFollowTheParametersAndLeaveThemAlone(t *testing.T) {
	attach := wire.Attach{Generation: 300, Known: true, Params: wire.Params{PacketSize: 1400, Instance: 7}}
	want := wire.Extensions{Features: 0x81}
	b := want.Append(attach.Append(nil))
	assert.Equal(t, []byte{0x50, 0x81, 0x01}, b[len(b)-3:])

	parsed, err := wire.ParseAttach(b)
	require.NoError(t, err)
	assert.Equal(t, attach, parsed)
	got, err := wire.ParseAttachExtensions(b)
	require.NoError(t, err)
	assert.Equal(t, want, got)
	assert.Empty(t, new(wire.Extensions).Append(nil))
}

func TestUnknownFeaturesAreIgnoredHoweverHigh(t *testing.T) {
	got, err := wire.ParseExtensions(binary.AppendUvarint([]byte{0x50}, 1<<60|5))
	require.NoError(t, err)
	assert.EqualValues(t, 5, got.Features)
}

func TestMaxStreamsIsParameter12(t *testing.T) {
	want := wire.Extensions{Features: 2, PacketCeiling: 1400, MaxStreams: 300}
	encoded := []byte{0x50, 2, 0x58, 0xf8, 0x0a, 0x60, 0xac, 0x02}
	assert.Equal(t, encoded, want.Append(nil))
	got, err := wire.ParseExtensions(encoded)
	require.NoError(t, err)
	assert.Equal(t, want, got)
}

func TestMaxStreamsSaturatesAt32Bits(t *testing.T) {
	encoded := binary.AppendUvarint([]byte{0x60}, 1<<32)
	got, err := wire.ParseExtensions(encoded)
	require.NoError(t, err)
	assert.Equal(t, uint32(math.MaxUint32), got.MaxStreams)
	params, err := wire.ParseParams(encoded)
	require.NoError(t, err)
	assert.Zero(t, params)
}

func FuzzExtensions(f *testing.F) {
	f.Add((&wire.Extensions{Features: 3, PacketCeiling: 8972, MaxStreams: 5000}).Append((&wire.Attach{Generation: 1}).Append(nil)))
	f.Add([]byte{0x50, 0x01, 0x48, 0x02})
	f.Fuzz(func(t *testing.T, b []byte) {
		if _, err := wire.ParseAttach(b); err == nil {
			_, err = wire.ParseAttachExtensions(b)
			require.NoError(t, err, "what release one takes must not be refused")
		} else {
			_, _ = wire.ParseAttachExtensions(b)
		}
		if e, err := wire.ParseExtensions(b); err == nil {
			again, err := wire.ParseExtensions(e.Append(nil))
			require.NoError(t, err)
			require.Equal(t, e, again)
		}
	})
}

func TestRefusalIsParameter13(t *testing.T) {
	for refusal, encoded := range map[wire.Refusal][]byte{wire.RefusalOverloaded: {0x68, 1}, wire.RefusalPostQuantum: {0x68, 2}, wire.RefusalAES: {0x68, 3}} {
		want := wire.Extensions{Refusal: refusal}
		assert.Equal(t, encoded, want.Append(nil))
		got, err := wire.ParseExtensions(encoded)
		require.NoError(t, err)
		assert.Equal(t, want, got)
	}
}

// A refusal that lost its high bits could pass for success, or for one that is worth another try.
func FuzzRefusal(f *testing.F) {
	for _, value := range []uint64{0, 1, 3, 1 << 32, 1<<32 + 1, math.MaxUint64} {
		f.Add(uint64(2), value)
	}
	f.Fuzz(func(t *testing.T, earlier, last uint64) {
		b := binary.AppendUvarint([]byte{0x68}, earlier)
		b = binary.AppendUvarint(append(b, 0x68), last)
		b = append(b, 0x6a, 1, 7) // field 13 with another wire type
		got, err := wire.ParseExtensions(b)
		require.NoError(t, err)
		require.Equal(t, wire.Extensions{Refusal: wire.Refusal(min(last, math.MaxUint32))}, got)
		params, err := wire.ParseParams(b)
		require.NoError(t, err)
		require.Zero(t, params)
	})
}
