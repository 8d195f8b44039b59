package iwp_test

import (
	"crypto/ed25519"
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/protocols/iwp"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const ms = time.Millisecond

var (
	serverAddr = netip.MustParseAddrPort("192.0.2.2:7")
	clientHost = netip.MustParseAddrPort("192.0.2.1:0")
	clean      = simnet.Link{Delay: 5 * ms}
	alice      = ed25519.NewKeyFromSeed(slices.Repeat([]byte{1}, 32))
	aliceKey   = alice.Public().(ed25519.PublicKey)
)

// world is a listener on a simulated network, in virtual time.
type world struct {
	*testing.T
	net  *simnet.Network
	path *simnet.Path // of every client
	ln   *iwp.Listener
}

func simulate(t *testing.T, seed uint64, link simnet.Link, cfg iwp.ServerConfig, test func(w *world)) {
	synctest.Test(t, func(t *testing.T) {
		w := &world{T: t, net: simnet.New(seed)}
		w.path = w.net.Connect(netip.AddrPort{}, serverAddr, link)
		cfg.Socket = w.socket(serverAddr)
		var err error
		w.ln, err = iwp.Listen("", cfg)
		require.NoError(t, err)
		defer func() { assert.NoError(t, w.ln.Close()) }()
		test(w)
	})
}

func (w *world) socket(addr netip.AddrPort) *simnet.Socket {
	socket, err := w.net.Listen(addr)
	require.NoError(w, err)
	return socket
}

func (w *world) dial(cfg iwp.DialConfig) (*iwp.Conn, error) {
	if cfg.Socket == nil {
		cfg.Socket = w.socket(clientHost)
	}
	c, err := iwp.Dial(w.Context(), serverAddr.String(), w.ln.PublicKey(), cfg)
	if err == nil {
		w.Cleanup(func() { _ = c.Abort() })
	}
	return c, err
}

func (w *world) connect(cfg iwp.DialConfig) (client, server *iwp.Conn) {
	client, err := w.dial(cfg)
	require.NoError(w, err)
	server, err = w.ln.Accept(w.Context())
	require.NoError(w, err)
	return client, server
}

func pass(t *testing.T, from, to *iwp.Conn, message string) {
	t.Helper()
	require.NoError(t, from.Send(t.Context(), []byte(message)))
	got, err := to.Recv(t.Context())
	require.NoError(t, err)
	require.Equal(t, message, string(got))
}
