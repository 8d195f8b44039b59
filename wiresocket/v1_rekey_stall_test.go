package wiresocket_test

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wiresocket"
)

func TestAStalledChannelDoesNotStopTheOthersAtAV1Rekey(t *testing.T) {
	setup{
		link:   simnet.Link{Delay: 20 * time.Millisecond},
		client: wiresocket.DialConfig{V1Only: true, Persistent: true, RekeyAfterTime: 10 * time.Second},
		server: wiresocket.ServerConfig{MaxChannelCredit: 16 << 10},
	}.run(t, func(t *testing.T, p *pair) {
		const count, size = 40, 10_000
		stalled := stream(p.ctx, reliable(p.client, 1), count, size)
		time.Sleep(20 * time.Second)

		ctx, cancel := context.WithTimeout(p.ctx, time.Minute)
		defer cancel()
		other := reliable(p.client, 2)
		require.NoError(t, other.Send(ctx, wiresocket.Event{Type: 1}))
		require.NoError(t, other.Flush(ctx))

		// Once it is read, the rekey goes ahead, and the rest comes on a new connection.
		read := 0
		for conn := p.server; read < count; {
			_, err := conn.Channel(1).Recv(ctx)
			if err == nil {
				read++
				continue
			}
			require.ErrorIs(t, err, wiresocket.ErrClosedByPeer)
			conn, err = p.listener.Accept(ctx)
			require.NoError(t, err)
		}
		require.NoError(t, <-stalled)
		time.Sleep(5 * time.Second)
		require.Positive(t, p.client.Stats().Rekeys)
	})
}
