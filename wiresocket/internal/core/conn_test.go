package core

import (
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
)

// An idle connection has 4 KB in all, and the allocator's next class is 256 bytes larger.
func TestAConnKeepsToItsSizeClass(t *testing.T) {
	const class, header = 1536, 8
	assert.LessOrEqual(t, int(unsafe.Sizeof(Conn{})), class-header)
}
