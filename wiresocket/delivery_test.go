package wiresocket_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wiresocket"
)

var (
	lan   = simnet.Link{Delay: time.Millisecond}
	lossy = simnet.Link{Delay: 10 * time.Millisecond, Jitter: 5 * time.Millisecond, Loss: 0.1, Duplicate: 0.02}
)

func TestReliableEventsCrossALossyLinkOnceAndInOrder(t *testing.T) {
	setup{link: lossy}.bothProfiles(t, func(t *testing.T, p *pair) {
		p.transfer(100_000, 40)
		_, err := p.server.Channel(5).TryRecv(nil)
		assert.ErrorIs(t, err, wiresocket.ErrWouldBlock)
		assert.Equal(t, wiresocket.Progress{Sent: 100_000, Acked: 100_000}, p.client.Channel(5).Progress())
		assert.NotZero(t, p.client.Stats().PacketsResent)
	})
}

func TestAnEventOf70MBArrives(t *testing.T) {
	setup{link: lan}.bothProfiles(t, func(_ *testing.T, p *pair) { p.transfer(1, 70_000_000) })
}

func TestAReaderThatStallsLosesNothing(t *testing.T) {
	setup{link: lan}.bothProfiles(t, func(t *testing.T, p *pair) {
		const count, size = 10_000, 1000
		done := stream(p.ctx, reliable(p.client, 5), count, size)
		time.Sleep(10 * time.Minute)
		assert.Less(t, p.server.Stats().Buffered, 3<<20, "the sender is held back")
		expectStream(t, p.server.Channel(5), count, size)
		require.NoError(t, <-done)
	})
}
