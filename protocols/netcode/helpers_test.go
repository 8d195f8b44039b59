package netcode_test

import (
	"context"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/protocols/netcode"
)

var testKey = netcode.Key{1, 2, 3}

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// serveEcho returns every payload to its sender, until the server is closed.
func serveEcho(ctx context.Context, server *netcode.Server) {
	_ = server.Serve(func(ev netcode.Event) {
		if ev.Kind == netcode.Payload {
			_ = server.Send(ctx, ev.Peer, ev.Payload) // the peer may have gone
		}
	})
}

// recvEcho does the same with Recv.
func recvEcho(ctx context.Context, server *netcode.Server) {
	buf := make([]byte, netcode.MaxPayload)
	for {
		ev, err := server.RecvInto(ctx, buf)
		if err != nil {
			return
		}
		if ev.Kind == netcode.Payload {
			_ = server.Send(ctx, ev.Peer, ev.Payload) // the peer may have gone
		}
	}
}

// echoes are the two ways to read a server.
var echoes = map[string]func(context.Context, *netcode.Server){"Serve": serveEcho, "Recv": recvEcho}

func listen(t testing.TB, address string, cfg netcode.ServerConfig) *netcode.Server {
	cfg.Key = testKey
	server, err := netcode.Listen(address, cfg)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, server.Close()) })
	return server
}

func issue(id uint64, servers ...netip.AddrPort) []byte {
	return mint(netcode.TokenConfig{Key: testKey, ClientID: id, Addresses: servers})
}

func mint(cfg netcode.TokenConfig) []byte {
	token, err := netcode.NewToken(cfg)
	check(err)
	return token
}

func dial(t *testing.T, token []byte, socket batchio.Conn) (*netcode.Client, error) {
	client, err := netcode.Dial(t.Context(), token, netcode.ClientConfig{Socket: socket})
	if err == nil {
		t.Cleanup(func() { assert.NoError(t, client.Close()) })
	}
	return client, err
}

// expect takes the server's next event, which must be of this kind.
func expect(t *testing.T, server *netcode.Server, kind netcode.EventKind) netcode.Event {
	t.Helper()
	ev, err := server.Recv(t.Context())
	require.NoError(t, err)
	require.Equal(t, kind, ev.Kind)
	return ev
}

// A world is a simulated network, on virtual time.
type world struct {
	*testing.T
	net  *simnet.Network
	link simnet.Link  // of the servers that start from now on
	path *simnet.Path // of the last one
}

func simulate(t *testing.T, test func(w *world)) {
	synctest.Test(t, func(t *testing.T) {
		test(&world{T: t, net: simnet.New(1), link: simnet.Link{Delay: 10 * time.Millisecond}})
	})
}

func (w *world) socket(address string) *simnet.Socket {
	socket, err := w.net.Listen(netip.MustParseAddrPort(address))
	check(err)
	return socket
}

func (w *world) server(cfg netcode.ServerConfig) *netcode.Server {
	if cfg.Socket == nil {
		cfg.Socket = w.socket("192.0.2.1:0")
	}
	w.path = w.net.Connect(netip.AddrPort{}, cfg.Socket.LocalAddr(), w.link)
	return listen(w.T, "", cfg)
}

func (w *world) dial(token []byte) (*netcode.Client, error) {
	return dial(w.T, token, w.socket("192.0.2.2:0"))
}

// join connects a client, and takes its Connected event.
func (w *world) join(server *netcode.Server, id uint64) (*netcode.Client, *netcode.Peer) {
	client, err := w.dial(issue(id, server.Addr()))
	require.NoError(w, err)
	return client, expect(w.T, server, netcode.Connected).Peer
}
