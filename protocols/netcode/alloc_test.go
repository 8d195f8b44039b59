//go:build !race

package netcode_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/protocols/netcode"
)

// The race detector makes sync.Pool drop what it is given, hence the build tag.
func TestAnEchoAllocatesNothing(t *testing.T) {
	for name, echo := range echoes {
		t.Run(name, func(t *testing.T) {
			server := listen(t, "127.0.0.1:0", netcode.ServerConfig{})
			ctx, buf := t.Context(), make([]byte, 100)
			go echo(ctx, server)
			client, err := dial(t, patient(server.Addr()), nil)
			require.NoError(t, err)
			assert.Zero(t, testing.AllocsPerRun(500, func() {
				check(client.Send(ctx, buf))
				_, err := client.RecvInto(ctx, buf)
				check(err)
			}))
		})
	}
}
