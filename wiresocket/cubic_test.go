package wiresocket_test

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wiresocket"
)

// timeTransfer moves about this many bytes, and returns their rate in bytes a second.
func timeTransfer(p *pair, bytes int) float64 {
	const size = 4000
	start := time.Now()
	p.transfer(bytes/size, size)
	return float64(bytes) / time.Since(start).Seconds()
}

func TestCubicFillsALinkWithLittleLoss(t *testing.T) {
	for _, link := range []simnet.Link{
		{Rate: simnet.Mbit, Delay: 50 * time.Millisecond, Queue: 300 * time.Millisecond},
		{Rate: 5 * simnet.Mbit, Delay: 100 * time.Millisecond, Queue: 200 * time.Millisecond},
		{Rate: 20 * simnet.Mbit, Delay: 25 * time.Millisecond, Queue: 25 * time.Millisecond},
	} {
		link.MTU = 1232 // the share of packets that CUBIC loses depends on how many fill the window
		t.Run(fmt.Sprint(link.Rate), func(t *testing.T) {
			setup{link: link, client: wiresocket.DialConfig{Congestion: reliability.NewCubic}}.bothProfiles(t, func(t *testing.T, p *pair) {
				rate := int(link.Rate / 8)
				timeTransfer(p, 3*rate)
				before := p.client.Stats()
				assert.Greater(t, timeTransfer(p, 8*rate), 0.8*float64(rate))
				after := p.client.Stats()
				assert.Less(t, float64(after.PacketsLost-before.PacketsLost), 0.02*float64(after.PacketsSent-before.PacketsSent))
			})
		})
	}
}

// At such loss CUBIC is in its Reno-friendly region, where the mean window is
// sqrt(1.5/loss) packets (RFC 9438 section 5.1).
func TestCubicHasRenosRateUnderRandomLoss(t *testing.T) {
	const rtt = 40 * time.Millisecond
	for _, loss := range []float64{0.003, 0.01, 0.03} {
		client := wiresocket.DialConfig{Congestion: reliability.NewCubic, MaxPacketSize: 1200}
		setup{link: simnet.Link{Delay: rtt / 2, Loss: loss}, client: client}.run(t, func(t *testing.T, p *pair) {
			timeTransfer(p, 12<<20) // the window of slow start takes long to wear off
			assert.InEpsilon(t, math.Sqrt(1.5/loss)*1200/rtt.Seconds(), timeTransfer(p, 12<<20), 0.25, loss)
		})
	}
}

func TestCubicRecoversFromAnOutage(t *testing.T) {
	link := simnet.Link{Rate: 10 * simnet.Mbit, Delay: 20 * time.Millisecond, Queue: 40 * time.Millisecond}
	setup{link: link, client: wiresocket.DialConfig{Congestion: reliability.NewCubic}}.run(t, func(t *testing.T, p *pair) {
		time.AfterFunc(time.Second, func() { p.path.SetOutage(true) })
		time.AfterFunc(3*time.Second, func() { p.path.SetOutage(false) })
		timeTransfer(p, 2<<20)
		assert.Greater(t, timeTransfer(p, 3<<20), 0.8*float64(link.Rate/8))
	})
}
