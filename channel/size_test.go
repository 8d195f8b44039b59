package channel

import (
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"

	"github.com/wiresocket-go/stack/channel/internal/state"
)

// Every connection has a Set and a channel. The allocator's next class for a channel is 64 bytes larger.
func TestIdleStateKeepsToItsSize(t *testing.T) {
	const class, header = 704, 8
	assert.LessOrEqual(t, int(unsafe.Sizeof(state.Channel{})), class-header)
	assert.LessOrEqual(t, int(unsafe.Sizeof(Set{})), 480)
}
