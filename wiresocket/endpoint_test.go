package wiresocket_test

import (
	"net"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/wiresocket"
)

func TestTwoPeersDialEachOtherOnTheSocketsThatTheyListenOn(t *testing.T) {
	var ends [2]*wiresocket.Endpoint
	var listeners [2]*wiresocket.Listener
	for i := range ends {
		udp, err := net.ListenPacket("udp", "127.0.0.1:0")
		require.NoError(t, err)
		socket, err := batchio.Wrap(udp, batchio.Config{})
		require.NoError(t, err)
		ends[i] = wiresocket.NewEndpoint(socket)
		t.Cleanup(func() {
			assert.NoError(t, ends[i].Close())
			assert.NoError(t, udp.Close(), "the socket is still ours")
		})
		listeners[i], err = ends[i].Listen(wiresocket.ServerConfig{})
		require.NoError(t, err)
	}
	for i, end := range ends {
		p := &pair{t: t, ctx: t.Context()}
		var err error
		p.client, err = end.Dial(p.ctx, listeners[1-i].URL(), wiresocket.DialConfig{})
		require.NoError(t, err)
		p.server, err = listeners[1-i].Accept(p.ctx)
		require.NoError(t, err)
		p.transfer(100, 1000)
		assert.Equal(t, listeners[i].Addr(), p.server.RemoteAddr())
		assert.Greater(t, listeners[1-i].Stats().Socket.BytesReceived, uint64(100*1000))
	}
	require.NoError(t, ends[0].Close()) // so that no send is under way, and uncounted
	assert.Greater(t, listeners[0].Stats().Socket.BytesSent, uint64(100*1000))
}
