package wiresocket_test

import (
	"cmp"
	"fmt"
	"net"
	"net/netip"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wiresocket"
)

// A sendFault decides whether a datagram's send fails. It may also block.
type sendFault func(to netip.AddrPort, datagram []byte) error

// A faultySocket puts a sendFault in front of another socket.
type faultySocket struct {
	batchio.Conn
	fault         atomic.Pointer[sendFault]
	calls, failed atomic.Int64
}

func (s *faultySocket) set(f sendFault) { s.fault.Store(&f) }

func (s *faultySocket) failAll(err error) {
	s.set(func(netip.AddrPort, []byte) error { return err })
}

func (s *faultySocket) WriteBatch(msgs []batchio.Message) (first error) {
	s.calls.Add(1)
	for _, m := range msgs {
		for b := range m.Datagrams() {
			err := (*s.fault.Load())(m.Addr, b)
			if err == nil {
				err = s.Conn.WriteBatch([]batchio.Message{{Data: b, Addr: m.Addr}})
			} else {
				s.failed.Add(1)
			}
			first = cmp.Or(first, err)
		}
	}
	return first
}

// A faultyPair is a pair whose sockets can be made to fail.
type faultyPair struct {
	*pair
	clientSocket, serverSocket *faultySocket
}

// faulty is bothProfiles on faulty sockets.
func (s setup) faulty(t *testing.T, f func(*testing.T, faultyPair)) {
	for _, profile := range []wiresocket.Profile{wiresocket.ProfileV1, wiresocket.ProfileExtended} {
		t.Run(string(profile), func(t *testing.T) {
			s.client.V1Only = profile == wiresocket.ProfileV1
			synctest.Test(t, func(t *testing.T) {
				p := faultyPair{pair: &pair{t: t, ctx: t.Context(), net: simnet.New(1)}}
				a, b, path := p.net.Pair(s.link)
				p.path, p.clientSocket, p.serverSocket = path, &faultySocket{Conn: a}, &faultySocket{Conn: b}
				p.clientSocket.failAll(nil)
				p.serverSocket.failAll(nil)
				p.clientEnd, p.serverEnd = p.endpointOn(p.clientSocket), p.endpointOn(p.serverSocket)
				var err error
				p.listener, err = p.serverEnd.Listen(s.server)
				require.NoError(t, err)
				p.dialAndAccept(s.client)
				f(t, p)
			})
		})
	}
}

func (p *pair) endpointOn(socket batchio.Conn) *wiresocket.Endpoint {
	e := wiresocket.NewEndpoint(socket)
	p.t.Cleanup(func() { assert.NoError(p.t, e.Close()) })
	return e
}

// dialAndAccept makes a new connection p.client and p.server.
func (p *pair) dialAndAccept(cfg wiresocket.DialConfig) {
	var err error
	p.client, err = p.clientEnd.Dial(p.ctx, p.listener.URL(), cfg)
	require.NoError(p.t, err)
	p.server, err = p.listener.Accept(p.ctx)
	require.NoError(p.t, err)
}

func TestSendErrorsForTwoSecondsAreLoss(t *testing.T) {
	for _, errno := range []syscall.Errno{syscall.ENOBUFS, syscall.ENETUNREACH} {
		setup{link: wan}.faulty(t, func(t *testing.T, p faultyPair) {
			done := stream(p.ctx, reliable(p.client, 5), 300, 10_000)
			var calls int64
			time.AfterFunc(500*time.Millisecond, func() {
				calls = p.clientSocket.calls.Load()
				p.clientSocket.failAll(errno)
				time.Sleep(2 * time.Second)
				assert.Less(t, p.clientSocket.calls.Load()-calls, int64(400), "a window's worth, then probes")
				p.clientSocket.failAll(nil)
			})
			start := time.Now()
			expectStream(t, p.server.Channel(5), 300, 10_000)
			require.NoError(t, <-done)
			assert.NotZero(t, p.clientSocket.failed.Load())
			assert.Less(t, time.Since(start), 7*time.Second)
		})
	}
}

func TestASendErrorWithinABatchCostsOnePacket(t *testing.T) {
	setup{link: lan}.faulty(t, func(t *testing.T, p faultyPair) {
		var n atomic.Int32
		p.clientSocket.set(func(netip.AddrPort, []byte) error {
			if n.Add(1) == 100 {
				return syscall.ENOBUFS
			}
			return nil
		})
		p.transfer(1000, 1150)
		assert.EqualValues(t, 1, p.client.Stats().PacketsLost)
	})
}

func TestATimeoutNamesTheLastSendError(t *testing.T) {
	for name, c := range map[string]struct {
		deaf, idle bool
		server     time.Duration
	}{
		"nothing arrives either":      {deaf: true, idle: true},
		"the peer times out first":    {idle: true, server: 20 * time.Second},
		"the peer is heard all along": {server: time.Hour},
	} {
		t.Run(name, func(t *testing.T) {
			setup{link: lan, server: wiresocket.ServerConfig{SessionTimeout: c.server}}.faulty(t, func(t *testing.T, p faultyPair) {
				p.transfer(1, 8)
				p.clientSocket.failAll(syscall.ENETUNREACH)
				p.path.SetOutage(c.deaf)
				if c.idle {
					<-p.client.Done()
					assert.ErrorIs(t, p.client.Err(), syscall.ENETUNREACH)
					return
				}
				require.NoError(t, p.client.Channel(5).TrySend(wiresocket.Event{}))
				assert.ErrorIs(t, p.client.Close(), syscall.ENETUNREACH)
			})
		})
	}
}

func TestAChannelThatGivesUpNamesTheLastSendError(t *testing.T) {
	setup{link: lan, server: wiresocket.ServerConfig{SessionTimeout: time.Hour}}.faulty(t, func(t *testing.T, p faultyPair) {
		p.transfer(1, 8)
		p.clientSocket.failAll(syscall.ENETUNREACH)
		require.NoError(t, p.client.Channel(5).TrySend(wiresocket.Event{}))
		assert.ErrorIs(t, p.client.Channel(5).Close(), syscall.ENETUNREACH)
		assert.ErrorIs(t, <-stream(p.ctx, reliable(p.client, 6), 1, 8), syscall.ENETUNREACH)
	})
}

func TestASendErrorThatHasPassedIsNotBlamed(t *testing.T) {
	setup{link: lan}.faulty(t, func(t *testing.T, p faultyPair) {
		p.clientSocket.failAll(syscall.ENOBUFS)
		time.AfterFunc(time.Second, func() { p.clientSocket.failAll(nil) })
		p.transfer(1, 8)
		p.path.SetOutage(true)
		<-p.client.Done()
		assert.ErrorIs(t, p.client.Err(), wiresocket.ErrTimeout)
		assert.NotErrorIs(t, p.client.Err(), syscall.ENOBUFS)
	})
}

func TestOnePeersRouteMTUShrinksOnlyItsPackets(t *testing.T) {
	setup{link: lan}.faulty(t, func(t *testing.T, p faultyPair) {
		socket, err := p.net.Listen(netip.MustParseAddrPort("192.0.2.3:0"))
		require.NoError(t, err)
		p.net.Connect(socket.LocalAddr(), p.listener.Addr(), lan)
		narrow := *p.pair
		narrow.clientEnd = p.endpointOn(socket)
		narrow.dialAndAccept(wiresocket.DialConfig{V1Only: p.client.Stats().Profile == wiresocket.ProfileV1})
		p.serverSocket.set(func(to netip.AddrPort, b []byte) error {
			if to == socket.LocalAddr() && len(b) > 1000 {
				return fmt.Errorf("%w (%w)", batchio.ErrTooLarge, syscall.EMSGSIZE)
			}
			return nil
		})

		done := stream(p.ctx, reliable(narrow.server, 5), 100, 10_000)
		p.client, p.server = p.server, p.client
		p.transfer(100, 10_000)
		expectStream(t, narrow.client.Channel(5), 100, 10_000)
		require.NoError(t, <-done)
		assert.LessOrEqual(t, narrow.server.Stats().PacketSize, 1000)
		assert.GreaterOrEqual(t, p.client.Stats().PacketSize, 1232)
		p.transfer(100, 10_000)
		assert.Zero(t, p.client.Stats().PacketsLost)
	})
}

func TestADialJustBeforeTheServerStartsSucceeds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, key := &pair{t: t, ctx: t.Context(), net: simnet.New(1)}, newKey(t)
		a, b, path := p.net.Pair(lan)
		addr := b.LocalAddr()
		require.NoError(t, b.Close())
		socket := &faultySocket{Conn: a}
		socket.failAll(nil)
		client, dialled := p.endpointOn(socket), make(chan error)
		go func() {
			url := wiresocket.URL{Key: key.Public(), Host: addr.Addr().String(), Port: addr.Port()}
			_, err := client.Dial(p.ctx, url.String(), wiresocket.DialConfig{})
			dialled <- err
		}()
		time.Sleep(10 * time.Millisecond)
		socket.failAll(syscall.ECONNREFUSED) // the ICMP error may surface on a send too
		time.Sleep(300 * time.Millisecond)
		socket.failAll(nil)
		require.EqualValues(t, 1, path.Up.Stats().Dropped.Unreachable)
		require.EqualValues(t, 1, socket.failed.Load())

		b, err := p.net.Listen(addr)
		require.NoError(t, err)
		_, err = p.endpointOn(b).Listen(wiresocket.ServerConfig{Key: key})
		require.NoError(t, err)
		start := time.Now()
		require.NoError(t, <-dialled)
		assert.Less(t, time.Since(start), time.Second)
	})
}

// A resettingConn fails as many reads as it is told to, as ICMP errors do on Windows.
type resettingConn struct {
	net.PacketConn
	left atomic.Int32
}

func (c *resettingConn) ReadFrom(b []byte) (int, net.Addr, error) {
	if n := c.left.Load(); n > 0 {
		c.left.Add(-1)
		return 0, nil, []error{syscall.ECONNRESET, syscall.ECONNREFUSED}[n%2]
	}
	return c.PacketConn.ReadFrom(b)
}

// listenOnOwn starts a server on a socket that stays the caller's.
func listenOnOwn(t *testing.T, conn net.PacketConn) *pair {
	socket, err := batchio.Wrap(conn, batchio.Config{})
	require.NoError(t, err)
	p := &pair{t: t, ctx: t.Context()}
	p.serverEnd = p.endpointOn(socket)
	p.listener, err = p.serverEnd.Listen(wiresocket.ServerConfig{})
	require.NoError(t, err)
	return p
}

// dialOwnSocket is dialAndAccept from a real socket of the connection's own.
func (p *pair) dialOwnSocket() {
	var err error
	p.client, err = wiresocket.Dial(p.ctx, p.listener.URL(), wiresocket.DialConfig{})
	require.NoError(p.t, err)
	p.server, err = p.listener.Accept(p.ctx)
	require.NoError(p.t, err)
}

func ownUDPSocket(t *testing.T) net.PacketConn {
	udp, err := net.ListenPacket("udp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, udp.Close()) })
	return udp
}

func TestSessionsOutliveAThousandReadErrors(t *testing.T) {
	conn := &resettingConn{PacketConn: ownUDPSocket(t)}
	p := listenOnOwn(t, conn)
	p.dialOwnSocket()
	conn.left.Store(1000)
	p.transfer(100, 1000)
	assert.EqualValues(t, 1000, p.listener.Stats().Socket.ReadErrors)
	assert.NoError(t, p.client.Close())
}

func TestNoGoroutineOutlivesCloseAndTheSocketServesItsNextUser(t *testing.T) {
	goleak.VerifyNone(t) // nor does an import start one
	udp := ownUDPSocket(t)
	p := listenOnOwn(t, udp)
	serving := goleak.IgnoreAnyFunction("github.com/wiresocket-go/stack/batchio/drive.(*Writer).Serve")
	for range 100 {
		p.dialOwnSocket()
		p.transfer(1, 8)
		require.NoError(t, p.client.Close())
		<-p.server.Done()
	}
	goleak.VerifyNone(t, serving)
	require.NoError(t, p.serverEnd.Close())
	goleak.VerifyNone(t)

	_, err := udp.WriteTo([]byte("next"), udp.LocalAddr())
	require.NoError(t, err)
	b := make([]byte, 2000)
	for n := 0; string(b[:n]) != "next"; { // a last packet of a client may come first
		n, _, err = udp.ReadFrom(b)
		require.NoError(t, err)
	}
}
