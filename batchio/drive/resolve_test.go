package drive_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/drive"
)

func TestResolve(t *testing.T) {
	for address, want := range map[string]string{
		"[::ffff:127.0.0.1]:7": "127.0.0.1:7", "[::1]:7": "[::1]:7", "localhost:7": "127.0.0.1:7",
		":7": "127.0.0.1:7", "0.0.0.0:7": "127.0.0.1:7", "[::]:7": "[::1]:7",
	} {
		got, err := drive.Resolve(t.Context(), address)
		require.NoError(t, err)
		assert.Equal(t, want, got.String())
	}
	for _, address := range []string{"localhost", "localhost:65536"} {
		_, err := drive.Resolve(t.Context(), address)
		assert.Error(t, err, address)
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err := drive.Resolve(ctx, "127.0.0.1:7")
	assert.ErrorIs(t, err, context.Canceled)
}
