package wiresocket_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wiresocket"
)

// v1 acknowledges nothing of an event until all of it has arrived.
func TestCloseWaitsForOneEventThatTakesLongerThanCloseTimeout(t *testing.T) {
	const size = 2_000_000
	setup{link: lan, client: wiresocket.DialConfig{SendRateLimitBPS: 100_000}}.bothProfiles(t, func(t *testing.T, p *pair) {
		require.NoError(t, reliable(p.client, 5).Send(p.ctx, wiresocket.Event{Payload: numbered(make([]byte, size), 0)}))
		require.NoError(t, p.client.Close())
		expectStream(t, p.server.Channel(5), 1, size)
	})
}

func TestClosingAStalledChannelDoesNotWaitOnABusyOne(t *testing.T) {
	setup{link: lan, server: wiresocket.ServerConfig{MaxChannelCredit: 16 << 10}}.bothProfiles(t, func(t *testing.T, p *pair) {
		stalled := reliable(p.client, 5)
		for range 100 {
			require.NoError(t, stalled.Send(p.ctx, wiresocket.Event{Payload: make([]byte, 1000)}))
		}
		closed := make(chan error, 1)
		go func() { closed <- stalled.Close() }()
		for range 15 {
			require.NoError(t, <-stream(p.ctx, reliable(p.client, 6), 1, 8))
			time.Sleep(time.Second)
		}
		require.Len(t, closed, 1)
		require.ErrorIs(t, <-closed, wiresocket.ErrTimeout)
	})
}
