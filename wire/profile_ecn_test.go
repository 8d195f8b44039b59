package wire_test

import (
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wire"
)

func TestECNCountsTravelInAnItemWithATagOfTwoBytes(t *testing.T) {
	counts := wire.ECNCounts{ECT0: 300, CE: 2}
	item := wire.Item{Kind: wire.ItemECN, Data: counts.Append(nil)}
	frame := item.Append([]byte{0})
	assert.Equal(t, []byte{0, 0x8a, 0x01, 4, 0xac, 0x02, 0, 2}, frame)
	items, err := wire.ParseItems(nil, frame)
	require.NoError(t, err)
	assert.Equal(t, []wire.Item{item}, items)

	for cut := range len(item.Data) {
		_, err = wire.ParseECNCounts(item.Data[:cut])
		require.ErrorIs(t, err, wire.ErrMalformed)
	}
	largest := wire.ECNCounts{ECT0: math.MaxUint64, ECT1: math.MaxUint64, CE: math.MaxUint64}
	assert.Len(t, largest.Append(nil), wire.MaxECNCountsSize)
}

func FuzzECNCounts(f *testing.F) {
	f.Add([]byte{0xac, 0x02, 0, 2})
	f.Add([]byte{0x80, 0, 1, 2, 3})
	f.Fuzz(func(t *testing.T, b []byte) {
		items, err := wire.ParseItems(nil, (&wire.Item{Kind: wire.ItemECN, Data: b}).Append([]byte{0}))
		require.NoError(t, err, "what release one skips must not be refused")
		require.Len(t, items, 1)
		if counts, err := wire.ParseECNCounts(items[0].Data); err == nil {
			again, err := wire.ParseECNCounts(counts.Append(nil))
			require.NoError(t, err)
			require.Equal(t, counts, again)
		}
	})
}
