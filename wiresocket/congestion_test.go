package wiresocket_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wiresocket"
)

// fixedWindow is a congestion controller that never changes its window, and does not pace.
type fixedWindow int

func (fixedWindow) OnSent(reliability.SentEvent) {}
func (fixedWindow) OnAck(*reliability.AckEvent)  {}
func (fixedWindow) OnPath(reliability.PathEvent) {}
func (w fixedWindow) Limits() (int, int64)       { return int(w), 0 }

func TestEachEndUsesTheControllerOfItsConfig(t *testing.T) {
	const clientWindow, serverWindow, rtt = 20_000, 30_000, 20 * time.Millisecond
	setup{
		link:   simnet.Link{Delay: rtt / 2, MTU: 1232}, // the last packet of a window may overshoot it
		client: wiresocket.DialConfig{Congestion: func() reliability.Congestion { return fixedWindow(clientWindow) }},
		server: wiresocket.ServerConfig{Congestion: func() reliability.Congestion { return fixedWindow(serverWindow) }},
	}.run(t, func(t *testing.T, p *pair) {
		start := time.Now()
		p.transfer(100, clientWindow/2)
		assert.Greater(t, time.Since(start), 40*rtt, "the transfer is 50 windows long")
		assert.Equal(t, clientWindow, p.client.Stats().Window)
		assert.Equal(t, serverWindow, p.server.Stats().Window)
	})
}
