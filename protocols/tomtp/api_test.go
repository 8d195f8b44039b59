package tomtp_test

import (
	"context"
	"crypto/rand"
	"io"
	"net"
	"net/netip"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
	"golang.org/x/net/nettest"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/protocols/tomtp"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestStreamIsANetConn(t *testing.T) {
	nettest.TestConn(t, func() (net.Conn, net.Conn, func(), error) {
		l, err := tomtp.Listen("127.0.0.1:0", tomtp.ServerConfig{})
		require.NoError(t, err)
		client, err := tomtp.Dial(t.Context(), l.Addr().String(), tomtp.DialConfig{})
		require.NoError(t, err)
		server, err := l.Accept(t.Context())
		require.NoError(t, err)
		return open(t, client, 0), open(t, server, 0), func() { client.Abort(); assert.NoError(t, l.Close()) }, nil
	})
}

const rtt = 20 * time.Millisecond

// world is a listener on a simulated network, in virtual time.
type world struct {
	*testing.T
	network  *simnet.Network
	path     *simnet.Path
	server   netip.AddrPort
	listener *tomtp.Listener
}

func inWorld(t *testing.T, cfg tomtp.ServerConfig, test func(*world)) {
	synctest.Test(t, func(t *testing.T) {
		w := &world{T: t, network: simnet.New(1), server: netip.MustParseAddrPort("192.0.2.2:1")}
		w.path = w.network.Connect(netip.AddrPort{}, w.server, simnet.Link{Delay: rtt / 2})
		var err error
		cfg.Socket, err = w.network.Listen(w.server)
		require.NoError(t, err)
		w.listener, err = tomtp.Listen("", cfg)
		require.NoError(t, err)
		defer time.Sleep(time.Minute) // for clients to end by themselves
		defer func() { assert.NoError(t, w.listener.Close()) }()
		test(w)
	})
}

func (w *world) socket() *simnet.Socket {
	socket, err := w.network.Listen(netip.MustParseAddrPort("192.0.2.1:0"))
	require.NoError(w, err)
	return socket
}

func (w *world) dial(cfg tomtp.DialConfig) (*tomtp.Conn, error) {
	cfg.Socket = w.socket()
	return tomtp.Dial(w.Context(), w.server.String(), cfg)
}

func (w *world) connect(cfg tomtp.DialConfig) (client, server *tomtp.Conn) {
	client, err := w.dial(cfg)
	require.NoError(w, err)
	server, err = w.listener.Accept(w.Context())
	require.NoError(w, err)
	return client, server
}

func open(t testing.TB, c *tomtp.Conn, id uint32) *tomtp.Stream {
	s, err := c.OpenStream(id)
	require.NoError(t, err)
	return s
}

func write(t testing.TB, s *tomtp.Stream, p []byte) {
	_, err := s.Write(p)
	assert.NoError(t, err)
}

func TestCloseDeliversEverythingFirst(t *testing.T) {
	inWorld(t, tomtp.ServerConfig{}, func(w *world) {
		client, server := w.connect(tomtp.DialConfig{RolloverAfter: 100})
		w.path.Set(simnet.Link{Delay: rtt / 2, Jitter: rtt / 4, Loss: .1, Duplicate: .1})
		data := make([]byte, 1<<20)
		_, _ = rand.Read(data)
		write(w, open(w, client, 9), data)
		require.NoError(w, client.Close())
		time.Sleep(time.Minute)

		s, err := server.AcceptStream(w.Context())
		require.NoError(w, err, "what was acknowledged outlives the connection")
		got, err := io.ReadAll(s)
		assert.True(w, err == nil && s.ID() == 9 && string(got) == string(data))
		assert.True(w, server.Stats().PeerRolledOver)
		assert.Equal(w, w.listener.PublicKey(), client.ClaimedKey())
		assert.ErrorIs(w, client.Err(), tomtp.ErrClosed)
		assert.Zero(w, w.listener.Stats().Conns)
	})
}

func TestCloseReportsWhatWasNotDelivered(t *testing.T) {
	inWorld(t, tomtp.ServerConfig{Buffer: 64 << 10}, func(w *world) {
		client, server := w.connect(tomtp.DialConfig{})
		write(w, open(w, client, 0), make([]byte, 100<<10))
		s := open(w, server, 0)
		assert.ErrorIs(w, client.Close(), tomtp.ErrUndelivered)
		got, err := io.ReadAll(s)
		assert.ErrorIs(w, err, tomtp.ErrClosedByPeer, "a cut stream has no clean end")
		assert.Len(w, got, 64<<10)
	})
}

func TestSilenceEndsBlockedCalls(t *testing.T) {
	inWorld(t, tomtp.ServerConfig{}, func(w *world) {
		client, server := w.connect(tomtp.DialConfig{})
		time.Sleep(time.Hour)
		require.NoError(w, client.Err())
		w.path.SetOutage(true)
		_, err := open(w, client, 0).Write(make([]byte, 1<<20))
		assert.ErrorIs(w, err, tomtp.ErrTimeout)
		_, err = server.AcceptStream(w.Context())
		assert.ErrorIs(w, err, tomtp.ErrTimeout)
		_, err = w.dial(tomtp.DialConfig{})
		assert.ErrorIs(w, err, tomtp.ErrTimeout)

		ctx, cancel := context.WithTimeout(w.Context(), time.Second)
		defer cancel()
		_, err = tomtp.Dial(ctx, w.server.String(), tomtp.DialConfig{Socket: w.socket()})
		assert.ErrorIs(w, err, context.DeadlineExceeded)
	})
}

func TestEarlyDataSavesARoundTripOnlyIfTheListenerOptsIn(t *testing.T) {
	for optIn, want := range map[bool]time.Duration{true: rtt, false: 2 * rtt} {
		inWorld(t, tomtp.ServerConfig{EarlyData: optIn}, func(w *world) {
			go func() {
				if c, err := w.listener.Accept(w.Context()); assert.NoError(w, err) {
					s := open(w, c, 0)
					_, _ = io.Copy(s, s) // until the listener closes
				}
			}()
			start := time.Now()
			c, err := w.dial(tomtp.DialConfig{ServerKey: w.listener.PublicKey(), EarlyData: []byte("ping")})
			require.NoError(w, err)
			got, err := io.ReadAll(io.LimitReader(open(w, c, 0), 4))
			assert.True(w, err == nil && string(got) == "ping")
			assert.Equal(w, want, time.Since(start))
		})
	}
}

func TestAnIdentityHasOneConnection(t *testing.T) {
	inWorld(t, tomtp.ServerConfig{}, func(w *world) {
		key, err := crypto.GenerateKey(nil)
		require.NoError(w, err)
		client, server := w.connect(tomtp.DialConfig{Key: key})
		assert.Equal(w, key.Public(), server.ClaimedKey())
		_, err = w.dial(tomtp.DialConfig{Key: key})
		assert.ErrorIs(w, err, tomtp.ErrTimeout)
		assert.EqualValues(w, 5, w.listener.Stats().Occupied)
		require.NoError(w, client.Close())
		time.Sleep(time.Second)
		w.connect(tomtp.DialConfig{Key: key})
	})
}

func TestListenerCountsStrangersAndForgetsThem(t *testing.T) {
	inWorld(t, tomtp.ServerConfig{HandshakesPerSecond: 3}, func(w *world) {
		packet := func(typ byte, size int, random bool) batchio.Message {
			data := make([]byte, size)
			if random {
				_, _ = rand.Read(data)
			}
			data[0], data[1] = 0xa9, typ
			return batchio.Message{Data: data, Addr: w.server}
		}
		require.NoError(w, w.socket().WriteBatch([]batchio.Message{
			packet(0, 1399, true), packet(5, 45, true), packet(0, 1400, false), packet(2, 1400, true), packet(0, 1400, true), packet(0, 1400, true),
		}))
		time.Sleep(29 * time.Second)
		assert.Equal(w, tomtp.ListenerStats{Malformed: 1, Unknown: 1, Unauthentic: 2, RateLimited: 1, Conns: 1, Unconfirmed: 1}, w.listener.Stats())
		assert.EqualValues(w, 1, w.path.Down.Stats().Offered)
		time.Sleep(2 * time.Second)
		assert.Zero(w, w.listener.Stats().Conns)
	})
}

func TestShutdownFinishesEveryConnection(t *testing.T) {
	inWorld(t, tomtp.ServerConfig{}, func(w *world) {
		var readers sync.WaitGroup
		for range 10 {
			client, server := w.connect(tomtp.DialConfig{})
			write(w, open(w, server, 0), make([]byte, 100_000))
			s := open(w, client, 0)
			readers.Go(func() {
				got, err := io.ReadAll(s)
				assert.True(w, err == nil && len(got) == 100_000)
			})
		}
		w.listener.StopAccepting()
		_, err := w.listener.Accept(w.Context())
		assert.ErrorIs(w, err, net.ErrClosed)
		assert.NoError(w, w.listener.Shutdown(w.Context()))
		readers.Wait()
	})
}

func TestImpossibleConfigsNameTheField(t *testing.T) {
	for field, cfg := range map[string]tomtp.DialConfig{
		"Buffer": {Buffer: 1}, "RolloverAfter": {RolloverAfter: 1 << 48},
		"EarlyData": {EarlyData: []byte{1}}, "ServerKey": {ServerKey: crypto.PublicKey{1}},
	} {
		cfg.Socket, _, _ = simnet.New(1).Pair(simnet.Link{})
		_, err := tomtp.Dial(t.Context(), "192.0.2.2:1", cfg)
		assert.ErrorContains(t, err, field)
	}
	_, err := tomtp.Listen("127.0.0.1:0", tomtp.ServerConfig{HandshakesPerSecond: -1})
	assert.ErrorContains(t, err, "HandshakesPerSecond")
}

func TestAClosedStreamSaysSoWhateverItsDeadline(t *testing.T) {
	inWorld(t, tomtp.ServerConfig{}, func(w *world) {
		client, _ := w.connect(tomtp.DialConfig{})
		s := open(w, client, 0)
		require.NoError(w, s.SetDeadline(time.Now().Add(time.Second)))
		require.NoError(w, s.Close())
		assert.ErrorIs(w, s.SetDeadline(time.Now()), net.ErrClosed)
		time.Sleep(2 * time.Second)
		_, err := s.Read(make([]byte, 1))
		assert.ErrorIs(w, err, net.ErrClosed)
		_, err = s.Write(make([]byte, 1))
		assert.ErrorIs(w, err, net.ErrClosed)
	})
}
