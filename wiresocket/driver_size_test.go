package wiresocket

import (
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"
)

// Every idle connection pays for these.
func TestTheDriverKeepsItsSize(t *testing.T) {
	assert.LessOrEqual(t, int(unsafe.Sizeof(driver{})+unsafe.Sizeof(waiters{})), 152)
}
