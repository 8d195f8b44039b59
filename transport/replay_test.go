package transport

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestReplayWindowKeepsItsWidthOverAReset(t *testing.T) {
	for width, w := range map[uint64]*ReplayWindow{100: NewReplayWindow(100), DefaultReplayWindow: {}} {
		for _, head := range []uint64{1 << 40, 5000} {
			assert.True(t, w.Check(head))
			w.Commit(head)
			assert.False(t, w.Check(head))
			assert.True(t, w.Check(head-width+1))
			assert.False(t, w.Check(head-width))
			w.Reset()
		}
	}
	assert.Panics(t, func() { NewReplayWindow(0) })
}
