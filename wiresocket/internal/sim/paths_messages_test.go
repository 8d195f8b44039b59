//go:build !race

package sim

import (
	"fmt"
	"testing"
	"time"

	"github.com/wiresocket-go/stack/batchio/simnet"
)

// Random loss takes most copies of a fragmented v1 frame at any rate. The sender must not
// answer that by slowing down until nothing arrives.
func TestPathThatLosesMostMessagesAtAnyRate(t *testing.T) {
	const rtt, span = 100 * ms, 5 * time.Minute
	for _, c := range []struct {
		size   int
		loss   float64
		jitter time.Duration
	}{{4000, 0.2, 28 * ms}, {16_000, 0.13, 28 * ms}, {16_000, 0.2, 0}, {38_000, 0.13, 28 * ms}, {38_000, 0.2, 0}} {
		link := path(2*simnet.Mbit, rtt, rtt)
		link.Loss = c.loss
		link.Jitter = c.jitter
		on(t, fmt.Sprintf("%dB_loss%g_jitter%v_", c.size, c.loss, c.jitter), link, func(b *bottleneck) {
			f := b.startSized(c.size, plainV1)
			b.wait(span)
			b.measure(span, f)
			// The sender keeps to a packet in each round trip, and a frame takes about three copies.
			b.atLeast("packets delivered in a round trip", float64(f.delivered)/1232/float64(span/rtt), 0.15)
		})
	}
}
