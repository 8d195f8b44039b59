package wiresocket_test

import (
	"net/netip"
	"runtime"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/wiresocket"
)

// overLoopback connects a pair through real sockets, dialling host if that is given.
func overLoopback(t testing.TB, listen, host string, s setup) *pair {
	p := &pair{t: t, ctx: t.Context()}
	var err error
	p.listener, err = wiresocket.Listen(listen, s.server)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, p.listener.Close()) })
	url, err := wiresocket.ParseURL(p.listener.URL())
	require.NoError(t, err)
	if host != "" {
		url.Host = host
	}
	p.client, err = wiresocket.Dial(p.ctx, url.String(), s.client)
	require.NoError(t, err)
	t.Cleanup(func() { p.client.Abort(wiresocket.Reason{}) })
	p.server, err = p.listener.Accept(p.ctx)
	require.NoError(t, err)
	return p
}

func TestRealSockets(t *testing.T) {
	portable := wiresocket.SocketConfig{Portable: true}
	for name, c := range map[string]struct {
		listen string
		setup
	}{
		"IPv4":     {listen: "127.0.0.1:0"},
		"IPv6":     {listen: "[::1]:0"},
		"wildcard": {listen: ":0"},
		"v1":       {"127.0.0.1:0", setup{server: wiresocket.ServerConfig{V1Only: true}}},
		"portable": {"127.0.0.1:0", setup{client: wiresocket.DialConfig{Socket: portable}, server: wiresocket.ServerConfig{Socket: portable}}},
	} {
		t.Run(name, func(t *testing.T) {
			p := overLoopback(t, c.listen, "", c.setup)
			p.transfer(100, 64<<10)
			offload := runtime.GOOS == "linux" && name != "portable"
			assert.Equal(t, offload, p.client.Stats().Socket.TrainsSent > 0, "GSO")
			assert.Equal(t, offload, p.listener.Stats().Socket.TrainsReceived > 0, "GRO")
			assert.NoError(t, p.client.Close())
		})
	}
}

func TestAWildcardServerAnswersFromTheAddressDialled(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux has all of 127.0.0.0/8")
	}
	for _, socket := range []batchio.Config{{}, {Portable: true}} {
		p := overLoopback(t, ":0", "127.0.0.7", setup{server: wiresocket.ServerConfig{Socket: socket}})
		p.transfer(10, 100)
		want := netip.AddrPortFrom(netip.MustParseAddr("127.0.0.7"), p.listener.Addr().Port())
		assert.Equal(t, want, p.server.LocalAddr())
		assert.Equal(t, want, p.client.RemoteAddr())
	}
}

func TestTwoListenersCannotShareAPort(t *testing.T) {
	p := overLoopback(t, "127.0.0.1:0", "", setup{server: wiresocket.ServerConfig{Sockets: 4}})
	_, err := wiresocket.Listen(p.listener.Addr().String(), wiresocket.ServerConfig{Sockets: 4})
	assert.Error(t, err)
}
