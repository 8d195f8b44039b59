package wire_test

import (
	"encoding/binary"
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wire"
)

func TestAPartIsItsSizeItsOffsetAndItsBytes(t *testing.T) {
	want := wire.Part{Size: 300, Offset: 5, Data: []byte("hi")}
	content := []byte{0xac, 0x02, 5, 'h', 'i'}
	assert.Equal(t, append([]byte{9, 0xe2, 0x01, 5}, content...), want.AppendItem([]byte{9}, wire.ItemKeyShare))
	assert.Equal(t, append([]byte{0xea, 0x01, 5}, content...), want.AppendItem(nil, wire.ItemHello))
	got, err := wire.ParsePart(content)
	require.NoError(t, err)
	assert.Equal(t, want, got)
}

func TestAPartLiesWithinItsSize(t *testing.T) {
	for _, c := range []struct {
		size, offset uint64
		bytes        int
		valid        bool
	}{
		{0, 0, 0, true}, {0, 0, 1, false}, {0, 1, 0, false},
		{10, 8, 2, true}, {10, 8, 3, false}, {10, 10, 0, true},
		{4096, 0, 4096, true}, {4096, 4095, 1, true}, {4096, 4096, 1, false}, {4097, 0, 1, false},
		{1<<32 + 1, 0, 1, false}, {10, 1 << 32, 1, false}, {10, math.MaxUint64, 1, false},
	} {
		b := binary.AppendUvarint(binary.AppendUvarint(nil, c.size), c.offset)
		_, err := wire.ParsePart(append(b, make([]byte, c.bytes)...))
		assert.Equal(t, c.valid, err == nil, "%+v", c)
	}
	for _, short := range [][]byte{nil, {0x80}, {5}, {5, 0x80}} {
		_, err := wire.ParsePart(short)
		assert.ErrorIs(t, err, wire.ErrMalformed, "%x", short)
	}
}

func TestMaxPartOverheadIsReached(t *testing.T) {
	part := wire.Part{Size: wire.MaxHelloSize, Offset: 2048, Data: make([]byte, 2048)}
	assert.Len(t, part.AppendItem(nil, wire.ItemHello), len(part.Data)+wire.MaxPartOverhead)
}

func FuzzPart(f *testing.F) {
	f.Add([]byte{0, 0})
	f.Add([]byte{0xac, 0x02, 0x85, 0x00, 'h', 'i'})
	f.Add([]byte{0x80, 0x20, 0xff, 0x1f, 1})
	f.Fuzz(func(t *testing.T, b []byte) {
		part, err := wire.ParsePart(b)
		if err != nil {
			require.ErrorIs(t, err, wire.ErrMalformed)
			return
		}
		require.GreaterOrEqual(t, part.Offset, 0)
		require.LessOrEqual(t, part.Offset+len(part.Data), part.Size)
		require.LessOrEqual(t, part.Size, wire.MaxHelloSize)
		for _, kind := range []wire.ItemKind{wire.ItemKeyShare, wire.ItemHello} {
			frame := part.AppendItem([]byte{0}, kind)
			require.LessOrEqual(t, len(frame), 1+wire.MaxPartOverhead+len(part.Data))
			items, err := wire.ParseItems(nil, frame)
			require.NoError(t, err)
			require.Len(t, items, 1)
			require.Equal(t, kind, items[0].Kind)
			again, err := wire.ParsePart(items[0].Data)
			require.NoError(t, err)
			require.Equal(t, part, again)
		}
	})
}
