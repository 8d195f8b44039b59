package iwp_test

import (
	"context"
	"fmt"
	"math"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/protocols/iwp"
)

func TestLoopbackByName(t *testing.T) {
	ln, err := iwp.Listen("127.0.0.1:0", iwp.ServerConfig{})
	require.NoError(t, err)
	defer func() { assert.NoError(t, ln.Close()) }()
	client, err := iwp.Dial(t.Context(), fmt.Sprint("localhost:", ln.Addr().Port()), ln.PublicKey(), iwp.DialConfig{Obfuscate: true})
	require.NoError(t, err)
	defer func() { assert.NoError(t, client.Close()) }()
	server, err := ln.Accept(t.Context())
	require.NoError(t, err)
	for _, size := range []int{0, 1, 1024, 1025, iwp.MaxMessage} {
		pass(t, client, server, strings.Repeat("a", size))
		pass(t, server, client, strings.Repeat("b", size))
	}
	assert.ErrorIs(t, client.TrySend(make([]byte, iwp.MaxMessage+1)), iwp.ErrTooLarge)
}

func TestDialFailures(t *testing.T) {
	simulate(t, 1, clean, iwp.ServerConfig{}, func(w *world) {
		cfg := func() iwp.DialConfig { return iwp.DialConfig{Config: iwp.Config{Socket: w.socket(clientHost)}} }
		_, err := iwp.Dial(w.Context(), serverAddr.String(), nil, cfg())
		assert.ErrorContains(w, err, "32 bytes")
		_, err = iwp.Dial(w.Context(), "no port", aliceKey, cfg())
		assert.ErrorContains(w, err, "missing port")

		began := time.Now()
		_, err = iwp.Dial(w.Context(), serverAddr.String(), aliceKey, cfg())
		assert.ErrorIs(w, err, iwp.ErrTimeout, "another identity")
		w.net.SetFilter(func(_ time.Duration, d simnet.Datagram) bool { return d.Data[0] != 'D' })
		_, err = w.dial(iwp.DialConfig{})
		assert.ErrorIs(w, err, iwp.ErrTimeout, "no answer to the keepalive")
		assert.Equal(w, 2*15*time.Second, time.Since(began))

		ctx, cancel := context.WithTimeout(w.Context(), time.Second)
		defer cancel()
		_, err = iwp.Dial(ctx, serverAddr.String(), aliceKey, cfg())
		assert.ErrorIs(w, err, context.DeadlineExceeded)
		assert.Zero(w, w.ln.Stats().Conns)
	})
}

func TestCloseWaitsForAcknowledgements(t *testing.T) {
	simulate(t, 1, clean, iwp.ServerConfig{}, func(w *world) {
		client, server := w.connect(iwp.DialConfig{})
		w.path.Set(simnet.Link{Delay: 5 * ms, Loss: .1})
		require.NoError(w, client.Send(w.Context(), numbered(1)))
		require.NoError(w, client.Close())
		assert.ErrorIs(w, client.TrySend(nil), net.ErrClosed)
		time.Sleep(26 * time.Second)
		assert.Zero(w, w.ln.Stats().Conns)
		m, err := server.Recv(w.Context())
		require.NoError(w, err, "what was acknowledged outlasts the connection")
		assert.Equal(w, numbered(1), m)
		_, err = server.Recv(w.Context())
		assert.ErrorIs(w, err, iwp.ErrTimeout)
	})
}

func TestAReceiverThatClosesAtOnceStillAcknowledges(t *testing.T) {
	simulate(t, 1, clean, iwp.ServerConfig{}, func(w *world) {
		client, server := w.connect(iwp.DialConfig{})
		pass(w.T, server, client, "last")
		require.NoError(w, client.Abort())
		assert.NoError(w, server.Close())
	})
}

func TestNothingIsLostInSilence(t *testing.T) {
	simulate(t, 1, clean, iwp.ServerConfig{}, func(w *world) {
		client, server := w.connect(iwp.DialConfig{})
		w.path.SetOutage(true)
		for range 1024 {
			require.NoError(w, client.TrySend(nil))
		}
		assert.ErrorIs(w, client.TrySend(nil), iwp.ErrWouldBlock)
		ctx, cancel := context.WithTimeout(w.Context(), time.Second)
		defer cancel()
		assert.ErrorIs(w, client.Send(ctx, nil), context.DeadlineExceeded)
		assert.ErrorIs(w, client.Rotate(w.Context()), iwp.ErrTimeout)
		err := client.Flush(w.Context())
		assert.ErrorIs(w, err, iwp.ErrUnacknowledged)
		assert.ErrorIs(w, err, iwp.ErrTimeout)
		assert.ErrorContains(w, client.Close(), "1024 of them")
		assert.NoError(w, server.Close())
	})
}

func TestCloseGivesUpOnAReaderThatNeverReads(t *testing.T) {
	simulate(t, 1, clean, iwp.ServerConfig{}, func(w *world) {
		client, _ := w.connect(iwp.DialConfig{})
		for range 1000 {
			require.NoError(w, client.TrySend(nil))
		}
		began := time.Now()
		assert.ErrorIs(w, client.Close(), iwp.ErrUnacknowledged)
		assert.Equal(w, 25*time.Second, time.Since(began))
	})
}

func TestControlMessages(t *testing.T) {
	simulate(t, 1, clean, iwp.ServerConfig{}, func(w *world) {
		client, server := w.connect(iwp.DialConfig{Config: iwp.Config{ReceiveLimit: 1 << 20}})
		selected, highest, err := client.Negotiate(w.Context())
		require.NoError(w, err)
		assert.Equal(w, []uint8{1, 1}, []uint8{selected, highest})
		assert.EqualValues(w, 1<<20, server.Stats().RateCap)

		require.NoError(w, client.SlowDown(1000, time.Second))
		require.NoError(w, client.SpeedUp(4, 2*time.Second))
		time.Sleep(2 * time.Second)
		assert.EqualValues(w, 20<<10, server.Stats().RateCap)
		time.Sleep(10 * ms)
		assert.EqualValues(w, 1<<20, server.Stats().RateCap)

		routes := []iwp.Route{{LatencyMillis: 7}, {Flags: 1, Peers: 9}}
		routes[0].Sign(alice)
		assert.ErrorIs(w, client.SendRoutes(routes[:1]), iwp.ErrRoutes)
		routes[1].Sign(alice)
		require.NoError(w, client.SendRoutes(routes))
		got, err := server.RecvRoutes(w.Context())
		require.NoError(w, err)
		assert.Equal(w, routes, got)
	})
}

func TestDialKeepsWhatItHasAcknowledged(t *testing.T) {
	simulate(t, 1, clean, iwp.ServerConfig{}, func(w *world) {
		const keepaliveSize = 106
		w.net.SetFilter(func(_ time.Duration, d simnet.Datagram) bool {
			return d.From != serverAddr || len(d.Data) != keepaliveSize
		})
		go func() {
			if server, err := w.ln.Accept(w.Context()); assert.NoError(w, err) {
				assert.NoError(w, server.TrySend([]byte("hello")))
				assert.NoError(w, server.Close())
			}
		}()
		client, err := w.dial(iwp.DialConfig{})
		require.NoError(w, err, "any valid packet shows that the peer has the keys")
		m, err := client.Recv(w.Context())
		require.NoError(w, err)
		assert.Equal(w, "hello", string(m))
		time.Sleep(time.Second)
	})
}

func TestTheLargestLimitsHoldNothingBack(t *testing.T) {
	largest := iwp.Config{SendLimit: math.MaxInt64, ReceiveLimit: math.MaxInt64, RotateEvery: math.MaxInt64}
	simulate(t, 1, clean, iwp.ServerConfig{Config: largest, MaxConns: math.MaxInt, HandshakeRate: math.MaxInt}, func(w *world) {
		client, server := w.connect(iwp.DialConfig{Config: largest})
		began := time.Now()
		exchange(w, client, server, 12, func(int) {})
		assert.Less(w, time.Since(began), 200*ms)
	})
}
