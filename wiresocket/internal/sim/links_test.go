//go:build !race

package sim

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

// This file holds whole connections to the targets of the congestion controller.

func TestALinkIsFilledAlsoAfterItsRateChanges(t *testing.T) {
	for _, link := range []struct {
		mbit int64
		rtt  time.Duration
	}{{1, 600 * ms}, {10, 200 * ms}, {100, 50 * ms}, {100, 2 * ms}, {1000, 100 * ms}} {
		t.Run(fmt.Sprintf("%dMbit_%v", link.mbit, link.rtt), func(t *testing.T) {
			b := newBottleneck(t, link.mbit, link.rtt, max(link.rtt, 10*ms))
			f := b.start()
			for _, rate := range []int64{b.link.Rate, b.link.Rate / 2, b.link.Rate} {
				b.link.Rate = rate
				b.path.Set(b.link)
				b.wait(max(3*time.Second, 30*link.rtt))
				assert.GreaterOrEqual(t, b.shares(max(time.Second, 15*link.rtt), f)[0], 0.85)
			}
		})
	}
}

func TestRandomLossDoesNotSlowTheSender(t *testing.T) {
	for name, c := range map[string]struct {
		v1         bool
		loss, want float64
	}{"1%": {false, 0.01, 10.8 / 12.5}, "5%": {false, 0.05, 10 / 12.5}, "v1 1%": {true, 0.01, 5 / 12.5}} {
		t.Run(name, func(t *testing.T) {
			b := newBottleneck(t, 100, 50*ms, 50*ms)
			b.link.Loss = c.loss
			f := b.start(func(cfg *core.Settings) { cfg.V1Only = c.v1 })
			b.wait(2 * time.Second)
			assert.GreaterOrEqual(t, b.shares(10*time.Second, f)[0], c.want)
		})
	}
}

func TestReorderingIsNotTakenForLoss(t *testing.T) {
	for _, jitter := range []time.Duration{2 * ms, 20 * ms} {
		t.Run(jitter.String(), func(t *testing.T) {
			b := newBottleneck(t, 100, 50*ms, 50*ms)
			b.link.Jitter = jitter
			f := b.start()
			b.wait(2 * time.Second)
			assert.GreaterOrEqual(t, b.shares(8*time.Second, f)[0], 0.85*0.94)
			stats := f.sender.Stats()
			assert.Less(t, float64(stats.Channels.PacketsResent)/float64(stats.PacketsSent), 0.05)
		})
	}
}

func TestAShortQueueSeldomOverflows(t *testing.T) {
	b := newBottleneck(t, 100, 50*ms, 5*ms)
	f := b.start()
	assert.GreaterOrEqual(t, b.shares(10*time.Second, f)[0], 0.8)
	stats := b.path.Up.Stats()
	t.Logf("%d of %d dropped", stats.Dropped.Queue, stats.Offered)
	assert.Less(t, float64(stats.Dropped.Queue)/float64(stats.Offered), 0.03)
}

func TestFourFlowsThatStartApartShareFairly(t *testing.T) {
	b := newBottleneck(t, 50, 50*ms, 50*ms)
	var flows []*bulk
	for range 4 {
		flows = append(flows, b.start())
		b.wait(2 * time.Second)
	}
	b.wait(10 * time.Second)
	var sum, squares float64
	for _, share := range b.shares(10*time.Second, flows...) {
		sum, squares = sum+share, squares+share*share
	}
	t.Logf("Jain index %.3f", sum*sum/4/squares)
	assert.GreaterOrEqual(t, sum*sum/4/squares, 0.9)
}

func TestNeitherWeNorRenoStarve(t *testing.T) {
	for _, first := range []string{"ours", "reno"} {
		t.Run(first+" first", func(t *testing.T) {
			b := newBottleneck(t, 20, 50*ms, 50*ms)
			starts := []func() *bulk{func() *bulk { return b.start() }, b.startReno}
			if first == "reno" {
				starts[0], starts[1] = starts[1], starts[0]
			}
			early := starts[0]()
			b.wait(3 * time.Second)
			late := starts[1]()
			b.wait(10 * time.Second)
			for _, share := range b.shares(30*time.Second, early, late) {
				assert.GreaterOrEqual(t, share, 0.2)
			}
		})
	}
}
