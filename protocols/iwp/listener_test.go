package iwp_test

import (
	"context"
	"crypto/ed25519"
	"log/slog"
	"net"
	"net/netip"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/protocols/iwp"
	"github.com/wiresocket-go/stack/protocols/iwp/codec"
)

func (w *world) write(socket *simnet.Socket, datagram []byte) {
	require.NoError(w, socket.WriteBatch([]batchio.Message{{Data: datagram, Addr: serverAddr}}))
}

func obtain() []byte {
	return (&codec.Handshake{Command: codec.Obtain, NetID: codec.NetID([]byte("testnet\x00")), Time: time.Now().UnixMilli()}).Sign(alice)
}

func TestRejections(t *testing.T) {
	cfg := iwp.ServerConfig{
		Config: iwp.Config{NetID: "ours", Password: "secret"}, MaxConns: 1,
		Authorize: func(peer ed25519.PublicKey) bool { return peer.Equal(aliceKey) },
	}
	simulate(t, 1, clean, cfg, func(w *world) {
		good := iwp.Config{Key: alice, NetID: "ours", Password: "secret"}
		for want, cfg := range map[error]iwp.Config{
			iwp.ErrBadNetID: {Key: alice, Password: "secret"},
			iwp.ErrDenied:   {NetID: "ours", Password: "secret"},
			iwp.ErrBadAuth:  {Key: alice, NetID: "ours", Password: "wrong"},
		} {
			_, err := w.dial(iwp.DialConfig{Config: cfg, Obfuscate: true})
			assert.ErrorIs(w, err, want)
		}
		client, server := w.connect(iwp.DialConfig{Config: good})
		assert.Equal(w, aliceKey, server.PeerKey())
		assert.Equal(w, w.ln.PublicKey(), client.PeerKey())
		_, err := w.dial(iwp.DialConfig{Config: good})
		assert.ErrorIs(w, err, iwp.ErrBusy)
		assert.Equal(w, iwp.ListenerStats{Conns: 1, Rejected: 4}, w.ln.Stats())

		w.ln.Evict(aliceKey)
		assert.ErrorIs(w, server.Err(), net.ErrClosed)
		w.connect(iwp.DialConfig{Config: good})
	})
}

func TestHandshakesThatRaceCannotPassMaxConns(t *testing.T) {
	simulate(t, 1, clean, iwp.ServerConfig{MaxConns: 1}, func(w *world) {
		results := make(chan error)
		for range 2 {
			go func() {
				_, err := w.dial(iwp.DialConfig{})
				results <- err
			}()
		}
		assert.NoError(w, <-results)
		assert.ErrorIs(w, <-results, iwp.ErrTimeout)
	})
}

func TestEachSourceIsLimitedBeforeVerifying(t *testing.T) {
	simulate(t, 1, clean, iwp.ServerConfig{HandshakeRate: 5}, func(w *world) {
		socket, good := w.socket(clientHost), obtain()
		forged := obtain()
		forged[119] ^= 1
		for _, datagram := range [][]byte{good, good, forged, forged, forged, good, good, {}, good[:60]} {
			w.write(socket, datagram)
		}
		time.Sleep(20 * ms)
		assert.EqualValues(w, 2, w.path.Down.Stats().Offered)
		assert.EqualValues(w, 7, w.ln.Stats().PacketsDropped)
	})
}

// slowLog holds up, for a second, the goroutine that reports a bad signature.
type slowLog struct{ slog.Handler }

func (slowLog) Enabled(context.Context, slog.Level) bool { return true }

func (slowLog) Handle(_ context.Context, r slog.Record) error {
	for a := range r.Attrs {
		if a.Value.String() == "bad signature" {
			time.Sleep(time.Second)
		}
	}
	return nil
}

func TestBusyHandshakesDoNotHoldUpConnections(t *testing.T) {
	cfg := iwp.ServerConfig{HandshakeRate: 10_000, Config: iwp.Config{Logger: slog.New(slowLog{})}}
	simulate(t, 1, clean, cfg, func(w *world) {
		client, server := w.connect(iwp.DialConfig{})
		socket, forged := w.socket(clientHost), obtain()
		forged[119] ^= 1
		for range 1000 {
			w.write(socket, forged)
		}
		began := time.Now()
		pass(w.T, client, server, "through")
		assert.Equal(w, clean.Delay, time.Since(began))
		assert.Greater(w, w.ln.Stats().PacketsDropped, uint64(700))
	})
}

func TestASlowAuthorizeHoldsUpNobodyElse(t *testing.T) {
	var asked atomic.Int32
	cfg := iwp.ServerConfig{HandshakeRate: 10_000, Authorize: func(peer ed25519.PublicKey) bool {
		if peer.Equal(aliceKey) {
			asked.Add(1)
			time.Sleep(time.Second)
		}
		return true
	}}
	simulate(t, 1, clean, cfg, func(w *world) {
		socket, o, began := w.socket(clientHost), obtain(), time.Now()
		w.write(socket, o)
		w.connect(iwp.DialConfig{})
		assert.Equal(w, 30*ms, time.Since(began))
		for range 300 {
			w.write(socket, o)
			time.Sleep(ms)
		}
		time.Sleep(2 * time.Second)
		assert.EqualValues(w, 256, asked.Load())
	})
}

func TestStopAcceptingAndShutdown(t *testing.T) {
	simulate(t, 1, clean, iwp.ServerConfig{}, func(w *world) {
		client, server := w.connect(iwp.DialConfig{})
		w.ln.StopAccepting()
		_, err := w.dial(iwp.DialConfig{})
		assert.ErrorIs(w, err, iwp.ErrBusy)
		_, err = w.ln.Accept(w.Context())
		assert.ErrorIs(w, err, net.ErrClosed)

		require.NoError(w, server.Send(w.Context(), numbered(1)))
		require.NoError(w, w.ln.Shutdown(w.Context()))
		m, err := client.TryRecv(nil)
		require.NoError(w, err)
		assert.Equal(w, numbered(1), m)
		assert.ErrorIs(w, server.Err(), net.ErrClosed)
	})
	simulate(t, 1, clean, iwp.ServerConfig{}, func(w *world) {
		_, server := w.connect(iwp.DialConfig{})
		w.path.SetOutage(true)
		require.NoError(w, server.TrySend(nil))
		ctx, cancel := context.WithTimeout(w.Context(), time.Second)
		defer cancel()
		assert.ErrorIs(w, w.ln.Shutdown(ctx), iwp.ErrUnacknowledged)
	})
}

func TestAClosedSocketEndsEverything(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far, _ := simnet.New(1).Pair(clean)
		ln, err := iwp.Listen("", iwp.ServerConfig{Config: iwp.Config{Socket: far}})
		require.NoError(t, err)
		client, err := iwp.Dial(t.Context(), ln.Addr().String(), ln.PublicKey(), iwp.DialConfig{Config: iwp.Config{Socket: near}})
		require.NoError(t, err)
		server, err := ln.Accept(t.Context())
		require.NoError(t, err)
		require.NoError(t, far.Close())
		_, err = ln.Accept(t.Context())
		assert.ErrorIs(t, err, net.ErrClosed)
		assert.ErrorIs(t, server.Err(), net.ErrClosed)
		_, err = client.Recv(t.Context())
		assert.ErrorIs(t, err, iwp.ErrTimeout, "and that frees its socket, with no call of Close")
	})
}

func TestBadConfigsNameTheField(t *testing.T) {
	for field, cfg := range map[string]iwp.ServerConfig{
		"Key": {Config: iwp.Config{Key: alice[:32]}}, "NetID": {Config: iwp.Config{NetID: "ninebytes"}},
		"ASCII": {Config: iwp.Config{NetID: "é"}}, "SendLimit": {Config: iwp.Config{SendLimit: -1}},
		"RotateEvery": {Config: iwp.Config{RotateEvery: -1}}, "MaxConns": {MaxConns: -1},
	} {
		socket, err := simnet.New(1).Listen(netip.MustParseAddrPort("192.0.2.1:1"))
		require.NoError(t, err)
		cfg.Socket = socket
		_, err = iwp.Listen("", cfg)
		assert.ErrorContains(t, err, field)
		assert.ErrorIs(t, socket.WriteBatch([]batchio.Message{{Addr: serverAddr}}), net.ErrClosed)
	}
}

func TestEvictOvertakesAnAuthorizeUnderWay(t *testing.T) {
	var banned atomic.Bool
	cfg := iwp.ServerConfig{Authorize: func(ed25519.PublicKey) bool {
		defer time.Sleep(200 * ms)
		return !banned.Load()
	}}
	simulate(t, 1, clean, cfg, func(w *world) {
		time.AfterFunc(100*ms, func() {
			banned.Store(true)
			w.ln.Evict(aliceKey)
		})
		_, err := w.dial(iwp.DialConfig{Config: iwp.Config{Key: alice}})
		assert.ErrorIs(w, err, iwp.ErrDenied)
	})
}

// A peer is not told of a close, and goes on sending keepalives.
func TestForgottenPeersDoNotUseUpTheirHostsHandshakes(t *testing.T) {
	simulate(t, 1, clean, iwp.ServerConfig{HandshakeRate: 2}, func(w *world) {
		for range 10 {
			_, server := w.connect(iwp.DialConfig{})
			require.NoError(w, server.Close())
			time.Sleep(510 * ms)
		}
		time.Sleep(6 * time.Second)
		began := time.Now()
		w.connect(iwp.DialConfig{})
		assert.Equal(w, 30*ms, time.Since(began))
	})
}
