package wiresocket_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/channel"
)

func TestTheLayersAgreeOnErrWouldBlock(t *testing.T) {
	both := []error{channel.ErrWouldBlock, drive.ErrWouldBlock}
	for _, err := range both {
		for _, target := range both {
			assert.ErrorIs(t, fmt.Errorf("wrapped: %w", err), target)
		}
		assert.NotErrorIs(t, err, channel.ErrClosed)
		assert.NotErrorIs(t, channel.ErrClosed, err)
	}
}
