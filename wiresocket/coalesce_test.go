package wiresocket_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wiresocket"
)

func TestTheTailOfAStreamLeavesWithoutAnotherCall(t *testing.T) {
	const delay = 50 * time.Millisecond
	setup{link: simnet.Link{Delay: delay}}.run(t, func(t *testing.T, p *pair) {
		p.transfer(1000, 64<<10) // which opens the window
		from, to, start := reliable(p.client, 6), p.server.Channel(6), time.Now()
		for range 10 {
			require.NoError(t, from.TrySend(wiresocket.Event{Payload: make([]byte, 30_000)}))
		}
		for range 10 {
			_, err := to.Recv(p.ctx)
			require.NoError(t, err)
		}
		assert.Less(t, time.Since(start), delay+5*time.Millisecond, "on virtual time")
	})
}
