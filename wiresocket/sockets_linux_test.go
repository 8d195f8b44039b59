package wiresocket_test

import (
	"os/exec"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wiresocket"
)

// A child process holds a copy of every socket between its fork and its exec, so a
// port that was given up for a moment could not be bound again.
func TestListenSucceedsBesideChildProcesses(t *testing.T) {
	var started atomic.Int32
	var spawner sync.WaitGroup
	defer spawner.Wait()
	const children = 100
	spawner.Go(func() {
		for started.Add(1) < children {
			assert.NoError(t, exec.CommandContext(t.Context(), "true").Run())
		}
	})
	for started.Load() < children {
		l, err := wiresocket.Listen("127.0.0.1:0", wiresocket.ServerConfig{Sockets: 3})
		require.NoError(t, err)
		require.NoError(t, l.Close())
	}
}

func TestEverySocketOfAListenerServesClients(t *testing.T) {
	p := overLoopback(t, ":0", "", setup{server: wiresocket.ServerConfig{Sockets: 4}})
	for range 32 {
		p.dialOwnSocket()
		p.transfer(1, 8)
		require.NoError(t, p.client.Close())
	}
}
