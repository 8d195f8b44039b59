package netcode_test

import (
	"net"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/protocols/netcode"
)

// inLine starts n calls, each once the one before it has blocked, and returns a function
// that waits for them.
func inLine(n int, call func(i int)) (wait func()) {
	var calls sync.WaitGroup
	for i := range n {
		calls.Go(func() { call(i) })
		synctest.Wait()
	}
	return calls.Wait
}

func TestBlockedCallsAreServedInOrderOfArrival(t *testing.T) {
	const n = 50
	simulate(t, func(w *world) {
		server := w.server(netcode.ServerConfig{})
		client, err := netcode.Connect(issue(1, server.Addr()), netcode.ClientConfig{Socket: w.socket("192.0.2.2:0")})
		require.NoError(w, err)
		defer func() { assert.NoError(w, client.Close()) }()
		sends := inLine(n, func(i int) { assert.NoError(w, client.Send(w.Context(), []byte{byte(i)})) })
		recvs := inLine(n, func(i int) {
			payload, err := client.Recv(w.Context())
			assert.NoError(w, err)
			assert.Equal(w, []byte{byte(i)}, payload)
		})
		peer := expect(w.T, server, netcode.Connected).Peer
		for range n {
			require.NoError(w, server.Send(w.Context(), peer, expect(w.T, server, netcode.Payload).Payload))
		}
		sends()
		recvs()
	})
}

func TestCloseReachesServeAndEveryRecvBehindIt(t *testing.T) {
	simulate(t, func(w *world) {
		server := w.server(netcode.ServerConfig{})
		wait := inLine(10, func(i int) {
			if i == 0 {
				assert.ErrorIs(w, server.Serve(func(netcode.Event) {}), net.ErrClosed)
				return
			}
			_, err := server.Recv(w.Context())
			assert.ErrorIs(w, err, net.ErrClosed)
		})
		require.NoError(w, server.Close())
		wait()
	})
}
