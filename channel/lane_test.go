package channel

import (
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
)

// Every connection has a lane, and the allocator's next class is 64 bytes larger.
func TestALaneKeepsToItsSizeClass(t *testing.T) {
	const class, header = 704, 8
	assert.LessOrEqual(t, int(unsafe.Sizeof(lane{})), class-header)
}
