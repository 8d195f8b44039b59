package wiresocket_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wiresocket"
)

func TestStatsShowThePacingRate(t *testing.T) {
	unpaced := wiresocket.ServerConfig{Congestion: func() reliability.Congestion { return fixedWindow(20_000) }}
	setup{client: pacedAt(123_456), server: unpaced}.run(t, func(t *testing.T, p *pair) {
		assert.EqualValues(t, 123_456, p.client.Stats().PacingRate)
		assert.Zero(t, p.server.Stats().PacingRate)
	})
}

func TestRecentLossFollowsTheLink(t *testing.T) {
	for _, loss := range []float64{0, 0.03, 0.2} {
		t.Run(fmt.Sprint(loss), func(t *testing.T) {
			link := simnet.Link{Delay: 10 * time.Millisecond, Loss: loss, MTU: 1232}
			setup{link: link, client: pacedAt(2_000_000)}.run(t, func(t *testing.T, p *pair) {
				p.transfer(200, 10_000)
				assert.InDelta(t, loss, p.client.Stats().RecentLoss, 0.6*loss)

				link.Loss = 0
				p.path.Set(link)
				p.transfer(200, 10_000)
				assert.LessOrEqual(t, p.client.Stats().RecentLoss, loss/10)
			})
		})
	}
}
