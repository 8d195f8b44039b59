package wiresocket_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wiresocket"
)

func TestReadingAnEndedConnectionFreesItsShareOfTheCap(t *testing.T) {
	setup{}.bothProfiles(t, func(t *testing.T, p *pair) {
		const count = 200
		for range count {
			require.NoError(t, p.client.Channel(1).Send(p.ctx, wiresocket.Event{Payload: make([]byte, 1000)}))
		}
		time.Sleep(time.Second)
		require.NoError(t, p.client.Close())
		time.Sleep(time.Second)
		require.Positive(t, p.listener.Stats().Buffered)

		for range count {
			_, err := p.server.Recv(p.ctx)
			require.NoError(t, err)
		}
		require.Zero(t, p.listener.Stats().Buffered)
	})
}
