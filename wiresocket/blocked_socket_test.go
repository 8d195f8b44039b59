package wiresocket_test

import (
	"context"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wiresocket"
)

// A blockingSocket has a WriteBatch of its own, in front of the socket that it embeds.
type blockingSocket struct {
	*simnet.Socket
	perDatagram time.Duration // that a write takes

	mu      sync.Mutex
	blocks  func(to netip.AddrPort) bool
	changed chan struct{}
	closed  bool
	inside  atomic.Int32
}

func newBlockingSocket(s *simnet.Socket) *blockingSocket {
	return &blockingSocket{Socket: s, changed: make(chan struct{})}
}

func everyone(netip.AddrPort) bool { return true }

// block makes writes wait for the addresses that blocks picks, or for none if it is nil.
func (s *blockingSocket) block(blocks func(netip.AddrPort) bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.blocks = blocks
	close(s.changed)
	s.changed = make(chan struct{})
}

func (s *blockingSocket) WriteBatch(msgs []batchio.Message) error {
	s.inside.Add(1)
	defer s.inside.Add(-1)
	for _, m := range msgs {
		s.mu.Lock()
		for s.blocks != nil && s.blocks(m.Addr) && !s.closed {
			changed := s.changed
			s.mu.Unlock()
			<-changed
			s.mu.Lock()
		}
		s.mu.Unlock()
		for range m.Datagrams() {
			time.Sleep(s.perDatagram)
		}
	}
	return s.Socket.WriteBatch(msgs)
}

func (s *blockingSocket) Close() error {
	s.mu.Lock()
	s.closed = true
	s.mu.Unlock()
	s.block(nil)
	return s.Socket.Close()
}

// blocking is bothProfiles on sockets that can be made to block.
func (s setup) blocking(t *testing.T, perDatagram time.Duration, f func(t *testing.T, p *pair, client, server *blockingSocket)) {
	for _, profile := range []wiresocket.Profile{wiresocket.ProfileV1, wiresocket.ProfileExtended} {
		t.Run(string(profile), func(t *testing.T) {
			s.client.V1Only = profile == wiresocket.ProfileV1
			synctest.Test(t, func(t *testing.T) {
				p := &pair{t: t, ctx: t.Context(), net: simnet.New(1)}
				a, b, _ := p.net.Pair(s.link)
				client, server := newBlockingSocket(a), newBlockingSocket(b)
				client.perDatagram = perDatagram
				p.clientEnd = p.endpointOn(client)
				p.serverEnd = p.endpointOn(server)
				var err error
				p.listener, err = p.serverEnd.Listen(s.server)
				require.NoError(t, err)
				p.dialAndAccept(s.client)
				p.transfer(1, 8)
				f(t, p, client, server)
			})
		})
	}
}

func elapsed(f func()) time.Duration {
	start := time.Now()
	f()
	return time.Since(start)
}

func TestABlockedSocketHoldsUpNoCall(t *testing.T) {
	setup{link: lan}.blocking(t, 0, func(t *testing.T, p *pair, client, _ *blockingSocket) {
		client.block(everyone)
		withinASecond := func(call func(context.Context) error) {
			t.Helper()
			ctx, cancel := context.WithTimeout(p.ctx, time.Second)
			defer cancel()
			assert.Equal(t, time.Second, elapsed(func() { assert.ErrorIs(t, call(ctx), context.DeadlineExceeded) }))
		}
		withinASecond(func(ctx context.Context) error { return <-stream(ctx, reliable(p.client, 6), 1e6, 1000) })
		withinASecond(func(ctx context.Context) error {
			_, err := p.clientEnd.Dial(ctx, p.listener.URL(), wiresocket.DialConfig{})
			return err
		})
		for range 10 { // the read loop goes on, though each packet draws an ACK
			require.NoError(t, reliable(p.server, 7).Send(p.ctx, wiresocket.Event{}))
			_, err := p.client.Channel(7).Recv(p.ctx)
			require.NoError(t, err)
		}
		assert.Zero(t, elapsed(func() { p.client.Abort(wiresocket.Reason{}) }))
		assert.LessOrEqual(t, elapsed(func() { assert.NoError(t, p.clientEnd.Close()) }), 100*time.Millisecond)
	})
}

func TestABlockedSocketStopsNoTimerAndIsNamed(t *testing.T) {
	const timeout = 30 * time.Second
	s := setup{link: lan, client: wiresocket.DialConfig{SessionTimeout: timeout}, server: wiresocket.ServerConfig{SessionTimeout: timeout}}
	s.blocking(t, 0, func(t *testing.T, p *pair, client, server *blockingSocket) {
		client.block(everyone)
		server.block(everyone)
		assert.InDelta(t, timeout, elapsed(func() { <-p.client.Done(); <-p.server.Done() }), float64(time.Second))
		assert.ErrorIs(t, p.client.Err(), wiresocket.ErrTimeout)
		assert.ErrorContains(t, p.client.Err(), "blocked in a write")
	})
}

func TestATransferOutlivesABlockedSocket(t *testing.T) {
	for _, blocked := range []time.Duration{20 * time.Millisecond, 3 * time.Second} {
		setup{link: wan}.blocking(t, 0, func(_ *testing.T, p *pair, client, server *blockingSocket) {
			for i, socket := range []*blockingSocket{client, server} {
				start := time.Duration(i+1) * 200 * time.Millisecond
				time.AfterFunc(start, func() { socket.block(everyone) })
				time.AfterFunc(start+blocked, func() { socket.block(nil) })
			}
			p.transfer(300, 10_000)
		})
	}
}

func TestASlowSocketSlowsTheSenderAndLosesNothing(t *testing.T) {
	setup{link: lan}.blocking(t, time.Millisecond, func(t *testing.T, p *pair, _, _ *blockingSocket) {
		done := stream(p.ctx, p.client.Channel(1), 4000, 1000)
		expectStream(t, p.server.Channel(1), 4000, 1000)
		assert.NoError(t, <-done)
		assert.Zero(t, p.client.Stats().Socket.SendsDropped)
	})
}

func TestWritesThatBlockForOnePeerHoldUpNoOther(t *testing.T) {
	setup{link: lan}.blocking(t, 0, func(t *testing.T, p *pair, client, server *blockingSocket) {
		socket, err := p.net.Listen(netip.MustParseAddrPort("192.0.2.3:0"))
		require.NoError(t, err)
		p.net.Connect(socket.LocalAddr(), p.listener.Addr(), lan)
		server.block(func(to netip.AddrPort) bool { return to == client.LocalAddr() })
		require.NoError(t, reliable(p.server, 1).Send(p.ctx, wiresocket.Event{Payload: make([]byte, 100_000)}))

		p.clientEnd = p.endpointOn(socket)
		assert.Less(t, elapsed(func() {
			p.dialAndAccept(wiresocket.DialConfig{})
			p.client, p.server = p.server, p.client
			p.transfer(100, 1000)
		}), 200*time.Millisecond)
	})
}

func TestABlockedSocketCostsNoGoroutineForEachConnection(t *testing.T) {
	setup{link: lan}.blocking(t, 0, func(t *testing.T, p *pair, _, server *blockingSocket) {
		var conns []*wiresocket.Conn
		for range 40 {
			socket, err := p.net.Listen(netip.MustParseAddrPort("192.0.2.3:0"))
			require.NoError(t, err)
			p.net.Connect(socket.LocalAddr(), p.listener.Addr(), lan)
			p.clientEnd = p.endpointOn(socket)
			p.dialAndAccept(wiresocket.DialConfig{})
			conns = append(conns, p.server)
		}
		time.Sleep(time.Second)
		before := countGoroutines()
		server.block(everyone)
		for _, c := range conns {
			require.NoError(t, reliable(c, 1).Send(p.ctx, wiresocket.Event{Payload: make([]byte, 100_000)}))
		}
		time.Sleep(5 * time.Second)
		synctest.Wait()
		assert.EqualValues(t, 8, server.inside.Load())
		assert.Less(t, countGoroutines()-before, 20)
		assert.NotZero(t, p.listener.Stats().Socket.SendsQueued)
	})
}

// A deafConn blocks in WriteTo, whatever its deadline.
type deafConn struct {
	net.PacketConn
	entered chan struct{}
	release chan struct{}
}

func (c deafConn) WriteTo([]byte, net.Addr) (int, error) {
	close(c.entered)
	<-c.release
	return 0, net.ErrClosed
}

func TestAnEndpointClosesOnAWrappedConnWhoseWriteNeverReturns(t *testing.T) {
	conn := deafConn{ownUDPSocket(t), make(chan struct{}), make(chan struct{})}
	defer close(conn.release)
	socket, err := batchio.Wrap(conn, batchio.Config{})
	require.NoError(t, err)
	e := wiresocket.NewEndpoint(socket)
	ctx, cancel := context.WithCancel(t.Context())
	go func() {
		<-conn.entered
		cancel()
	}()
	url := wiresocket.URL{Key: newKey(t).Public(), Host: "127.0.0.1", Port: e.LocalAddr().Port()}
	_, err = e.Dial(ctx, url.String(), wiresocket.DialConfig{})
	assert.ErrorIs(t, err, context.Canceled)
	assert.NoError(t, e.Close())
}
