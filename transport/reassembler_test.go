package transport

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTheReassemblerReturnsThisPackagesErrors(t *testing.T) {
	var r Reassembler
	r.Init(ReassemblerConfig{MaxIncomplete: 1, MaxFrameSize: 5000})
	add := func(id uint32, frameLen, index int) ([]byte, error) {
		return r.Add(0, NewFragmenter(0).Append(nil, id, make([]byte, frameLen), index))
	}
	_, err := add(1, 2000, 0)
	require.NoError(t, err)

	_, err = r.Add(0, []byte{1})
	assert.Same(t, ErrMalformed, err)
	_, err = add(1, 2000, 0)
	assert.Same(t, ErrDuplicate, err)
	_, err = add(2, 2000, 0)
	assert.Same(t, ErrNoRoom, err)
	_, err = add(3, 9000, 0)
	assert.Same(t, ErrFrameTooLarge, err)

	frame, err := add(1, 2000, 1)
	require.NoError(t, err)
	assert.Len(t, frame, 2000)
}
