package drive_test

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/wiresocket-go/stack/batchio/drive"
)

func TestATableCountsEachKeyOnce(t *testing.T) {
	var table drive.Table[uint32, string]
	table.Store(1, "a")
	table.Store(1, "b")
	actual, loaded := table.LoadOrStore(1, "c")
	assert.True(t, loaded)
	assert.Equal(t, "b", actual)
	actual, loaded = table.LoadOrStore(2, "d")
	assert.False(t, loaded)
	assert.Equal(t, "d", actual)
	assert.Equal(t, 2, table.Len())
	assert.Equal(t, []string{"b", "d"}, slices.Sorted(table.Values()))

	table.Delete(1)
	table.Delete(1)
	_, ok := table.Load(1)
	assert.False(t, ok)
	assert.Equal(t, 1, table.Len())
}

func TestLoadDoesNotAllocate(t *testing.T) {
	var table drive.Table[uint64, *int]
	key := uint64(1) << 40
	table.Store(key, new(int))
	assert.Zero(t, testing.AllocsPerRun(100, func() {
		table.Load(key)
		key++
	}))
}
