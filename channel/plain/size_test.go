package plain

import (
	"testing"
	"unsafe"

	"github.com/stretchr/testify/assert"

	"github.com/wiresocket-go/stack/channel/internal/state"
)

func TestTheSizeThatIsCountedForAChannelCoversItsFraming(t *testing.T) {
	size := unsafe.Sizeof(state.Channel{}) + unsafe.Sizeof(state.Fragments{}) + unsafe.Sizeof(framing{})
	assert.LessOrEqual(t, int(size), state.ChannelSize)
}
