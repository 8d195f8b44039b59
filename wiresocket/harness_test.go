package wiresocket_test

import (
	"context"
	"encoding/binary"
	"runtime"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wiresocket"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A pair is a client and a server on a simulated network, in virtual time.
type pair struct {
	t              testing.TB
	ctx            context.Context
	net            *simnet.Network
	path           *simnet.Path
	clientEnd      *wiresocket.Endpoint
	serverEnd      *wiresocket.Endpoint
	listener       *wiresocket.Listener
	client, server *wiresocket.Conn
}

// A setup describes a pair.
type setup struct {
	link   simnet.Link
	client wiresocket.DialConfig
	server wiresocket.ServerConfig
}

// listen starts the server only. It must be called in a synctest bubble.
func (s setup) listen(t *testing.T) *pair { return s.listenSeeded(t, 1) }

func (s setup) listenSeeded(t *testing.T, seed uint64) *pair {
	p := &pair{t: t, ctx: t.Context(), net: simnet.New(seed)}
	a, b, path := p.net.Pair(s.link)
	p.path, p.clientEnd, p.serverEnd = path, wiresocket.NewEndpoint(a), wiresocket.NewEndpoint(b)
	t.Cleanup(func() {
		require.NoError(t, p.clientEnd.Close())
		require.NoError(t, p.serverEnd.Close())
	})
	var err error
	p.listener, err = p.serverEnd.Listen(s.server)
	require.NoError(t, err)
	return p
}

// connect also dials and accepts.
func (s setup) connect(t *testing.T) *pair { return s.connectSeeded(t, 1) }

func (s setup) connectSeeded(t *testing.T, seed uint64) *pair {
	p := s.listenSeeded(t, seed)
	var err error
	p.client, err = p.clientEnd.Dial(p.ctx, p.listener.URL(), s.client)
	require.NoError(t, err)
	p.server, err = p.listener.Accept(p.ctx)
	require.NoError(t, err)
	return p
}

// run calls f with a connected pair, in a bubble.
func (s setup) run(t *testing.T, f func(*testing.T, *pair)) { s.runSeeded(t, 1, f) }

// runSeeded is run on a network that draws its losses and delays from seed.
func (s setup) runSeeded(t *testing.T, seed uint64, f func(*testing.T, *pair)) {
	synctest.Test(t, func(t *testing.T) { f(t, s.connectSeeded(t, seed)) })
}

// bothProfiles calls run once for each profile.
func (s setup) bothProfiles(t *testing.T, f func(*testing.T, *pair)) {
	for _, profile := range []wiresocket.Profile{wiresocket.ProfileV1, wiresocket.ProfileExtended} {
		t.Run(string(profile), func(t *testing.T) {
			s.client.V1Only = profile == wiresocket.ProfileV1
			s.run(t, f)
		})
	}
}

func reliable(c *wiresocket.Conn, id uint8) *wiresocket.Channel {
	ch := c.Channel(id)
	ch.SetReliable(wiresocket.ReliableCfg{})
	return ch
}

// numbered fills a payload of at least 8 bytes with a pattern that depends on n.
func numbered(payload []byte, n int) []byte {
	for i := 0; i+8 <= len(payload); i += 8 {
		binary.LittleEndian.PutUint64(payload[i:], uint64(n)+uint64(i)<<32)
	}
	return payload
}

// stream sends count numbered events on another goroutine, and flushes them.
func stream(ctx context.Context, ch *wiresocket.Channel, count, size int) <-chan error {
	done := make(chan error, 1)
	go func() {
		payload := make([]byte, size)
		for n := range count {
			if err := ch.Send(ctx, wiresocket.Event{Type: uint8(n % 255), Payload: numbered(payload, n)}); err != nil {
				done <- err
				return
			}
		}
		done <- ch.Flush(ctx)
	}()
	return done
}

// expectStream receives what stream sends.
func expectStream(t testing.TB, ch *wiresocket.Channel, count, size int) {
	t.Helper()
	want := make([]byte, size)
	var e wiresocket.Event
	for n := range count {
		var err error
		e, err = ch.RecvInPlace(t.Context(), e.Payload)
		if err != nil {
			t.Fatalf("event %d of %d: %v", n, count, err)
		}
		if e.Type != uint8(n%255) || string(e.Payload) != string(numbered(want, n)) {
			t.Fatalf("event %d of %d is wrong: type %d, %d bytes", n, count, e.Type, len(e.Payload))
		}
	}
}

// transfer sends count events from client to server on channel 5, and checks them.
func (p *pair) transfer(count, size int) {
	p.t.Helper()
	done := stream(p.ctx, reliable(p.client, 5), count, size)
	expectStream(p.t, p.server.Channel(5), count, size)
	require.NoError(p.t, <-done)
}

// countGoroutines stops the world to count. runtime.NumGoroutine is too high while the
// collector holds the list of those that have ended.
func countGoroutines() int {
	n, _ := runtime.GoroutineProfile(make([]runtime.StackRecord, runtime.NumGoroutine()+100))
	return n
}
