package wiresocket_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wiresocket"
)

func TestUnreadUnreliableEventsGiveWayToALargeReliableOne(t *testing.T) {
	setup{server: wiresocket.ServerConfig{MaxConnBuffer: 1 << 20}}.bothProfiles(t, func(t *testing.T, p *pair) {
		ctx, cancel := context.WithTimeout(p.ctx, time.Minute)
		defer cancel()
		for range 1500 {
			require.NoError(t, p.client.Channel(1).Send(ctx, wiresocket.Event{Payload: make([]byte, 1000)}))
		}
		time.Sleep(time.Second)

		ch := reliable(p.client, 2)
		require.NoError(t, ch.Send(ctx, wiresocket.Event{Payload: make([]byte, 100_000)}))
		require.NoError(t, ch.Flush(ctx))
	})
}

func TestFramesThatDoNotFitBesideUnreadEventsTakeTurns(t *testing.T) {
	setup{server: wiresocket.ServerConfig{MaxConnBuffer: 1 << 20}}.bothProfiles(t, func(t *testing.T, p *pair) {
		const size = 600_000
		ctx, cancel := context.WithTimeout(p.ctx, 15*time.Second) // less than a partial frame's life
		defer cancel()
		require.NoError(t, <-stream(ctx, reliable(p.client, 1), 1, 100_000)) // and it stays unread

		a, b := stream(ctx, reliable(p.client, 2), 1, size), stream(ctx, reliable(p.client, 3), 1, size)
		got := make(chan error, 2)
		for _, id := range []uint8{2, 3} {
			go func() {
				_, err := p.server.Channel(id).Recv(ctx)
				got <- err
			}()
		}
		require.NoError(t, errors.Join(<-got, <-got, <-a, <-b))
	})
}
