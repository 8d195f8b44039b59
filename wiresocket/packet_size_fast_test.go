//go:build !race

// These tests move tens of megabytes, which takes too long under the race detector.

package wiresocket_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/wiresocket-go/stack/batchio/simnet"
)

// fastLink is as fast as loopback, and carries packets of any size.
var fastLink = simnet.Link{Delay: 50 * time.Microsecond, Rate: 4000 * simnet.Mbit, Queue: 100 * time.Millisecond}

func TestOnlyAFastPathGetsPacketsAboveJumboFrames(t *testing.T) {
	slower := fastLink
	slower.Rate = 1000 * simnet.Mbit
	for _, c := range []struct {
		link simnet.Link
		want int
	}{{fastLink, 32_736}, {withMTU(fastLink, 16_356), 16_356}, {withMTU(fastLink, 8972), 8972}, {withMTU(fastLink, 1472), 1472}, {slower, 8972}} {
		setup{link: c.link}.run(t, func(t *testing.T, p *pair) {
			p.transfer(300, 64<<10)
			expectSize(t, p.client, c.want)
			assert.Zero(t, p.client.Stats().BytesResent)
		})
	}
}

func TestTheLargestPacketsShrinkWithThePath(t *testing.T) {
	setup{link: fastLink}.run(t, func(t *testing.T, p *pair) {
		p.transfer(200, 64<<10)
		expectSize(t, p.client, 32_736)
		p.path.Set(withMTU(fastLink, 1472))
		start := time.Now()
		p.transfer(50, 64<<10)
		assert.Less(t, time.Since(start), 3*time.Second)
		p.transfer(200, 64<<10)
		expectSize(t, p.client, 1472)
	})
}
