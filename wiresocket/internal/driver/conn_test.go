package driver

import (
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
)

// Every idle connection pays for this.
func TestAConnKeepsItsSize(t *testing.T) {
	assert.LessOrEqual(t, int(unsafe.Sizeof(Conn{})), 192)
}
