package netcode_test

import (
	"context"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/protocols/netcode"
)

func TestBothSidesLearnWhyAConnectionEnded(t *testing.T) {
	type ending struct {
		end            func(*world, *netcode.Server, *netcode.Client, *netcode.Peer)
		client, server error
	}
	for name, c := range map[string]ending{
		"client closes": {func(_ *world, _ *netcode.Server, c *netcode.Client, _ *netcode.Peer) { check(c.Close()) }, net.ErrClosed, netcode.ErrDisconnected},
		"server closes": {func(_ *world, s *netcode.Server, _ *netcode.Client, _ *netcode.Peer) { check(s.Close()) }, netcode.ErrDisconnected, net.ErrClosed},
		"server evicts": {func(_ *world, s *netcode.Server, _ *netcode.Client, p *netcode.Peer) { s.Disconnect(p) }, netcode.ErrDisconnected, net.ErrClosed},
		"network fails": {func(w *world, _ *netcode.Server, _ *netcode.Client, _ *netcode.Peer) { w.path.SetOutage(true) }, netcode.ErrTimeout, netcode.ErrTimeout},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(w *world) {
				server := w.server(netcode.ServerConfig{})
				client, peer := w.join(server, 1)
				require.NoError(w, client.Send(w.Context(), []byte("up")))
				require.NoError(w, server.Send(w.Context(), peer, []byte("down")))
				time.Sleep(time.Minute) // outlasts the timeout and the token
				c.end(w, server, client, peer)

				payload, err := client.Recv(w.Context())
				require.NoError(w, err)
				assert.Equal(w, "down", string(payload))
				_, err = client.Recv(w.Context())
				assert.ErrorIs(w, err, c.client)
				assert.ErrorIs(w, client.Err(), c.client)
				assert.ErrorIs(w, client.Send(w.Context(), payload), c.client)

				assert.Equal(w, "up", string(expect(w.T, server, netcode.Payload).Payload))
				assert.ErrorIs(w, expect(w.T, server, netcode.Disconnected).Err, c.server)
				assert.ErrorIs(w, server.TrySend(peer, payload), c.server)
			})
		})
	}
}

func TestShutdownWaitsForClientsWithinItsContext(t *testing.T) {
	for _, leaves := range []bool{true, false} {
		simulate(t, func(w *world) {
			server := w.server(netcode.ServerConfig{})
			client, _ := w.join(server, 1)
			ctx, cancel := context.WithTimeout(w.Context(), time.Minute)
			defer cancel()
			done := make(chan error)
			go func() { done <- server.Shutdown(ctx) }()
			_, err := w.dial(issue(2, server.Addr()))
			assert.ErrorIs(w, err, netcode.ErrDenied)
			assert.NoError(w, client.Err())
			if leaves {
				require.NoError(w, client.Close())
				assert.NoError(w, <-done)
				return
			}
			assert.ErrorIs(w, <-done, context.DeadlineExceeded)
			_, err = client.Recv(w.Context())
			assert.ErrorIs(w, err, netcode.ErrDisconnected)
		})
	}
}

func TestServeHasEveryEventInOrderAndItsHandlerMayClose(t *testing.T) {
	simulate(t, func(w *world) {
		server := w.server(netcode.ServerConfig{})
		var kinds []netcode.EventKind
		done := make(chan error)
		go func() {
			done <- server.Serve(func(ev netcode.Event) {
				kinds = append(kinds, ev.Kind)
				if ev.Kind == netcode.Payload {
					assert.NoError(w, server.Send(w.Context(), ev.Peer, []byte("bye")))
					assert.NoError(w, server.Close())
				}
			})
		}()
		synctest.Wait()
		assert.ErrorContains(w, server.Serve(nil), "already running")

		_, err := w.dial(issue(1, server.Addr()))
		require.NoError(w, err)
		w.path.SetOutage(true)
		time.Sleep(time.Minute)
		synctest.Wait()
		assert.Equal(w, []netcode.EventKind{netcode.Connected, netcode.Disconnected}, kinds, "a timeout needs no packet")

		w.path.SetOutage(false)
		client, err := w.dial(issue(1, server.Addr()))
		require.NoError(w, err)
		require.NoError(w, client.Send(w.Context(), []byte("stop")))
		assert.ErrorIs(w, <-done, net.ErrClosed)
		assert.Equal(w, []netcode.EventKind{netcode.Connected, netcode.Payload, netcode.Disconnected}, kinds[2:])
		payload, err := client.Recv(w.Context())
		require.NoError(w, err)
		assert.Equal(w, "bye", string(payload))
	})
}

func TestAHandlerMaySendMoreThanTheQueueHolds(t *testing.T) {
	simulate(t, func(w *world) {
		server := w.server(netcode.ServerConfig{})
		go func() {
			_ = server.Serve(func(ev netcode.Event) {
				start := time.Now()
				for i := 0; i < 2000 && ev.Kind == netcode.Connected; i++ {
					assert.NoError(w, server.Send(w.Context(), ev.Peer, make([]byte, netcode.MaxPayload)))
				}
				assert.Zero(w, time.Since(start), "it waited for a timer")
			})
		}()
		_, err := w.dial(issue(1, server.Addr()))
		require.NoError(w, err)
		assert.EqualValues(w, 2000, server.Stats().PayloadsSent)
	})
}
