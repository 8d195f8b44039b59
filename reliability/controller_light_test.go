package reliability

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

// backsOff sends 30 bursts a second for 20 s over a path of 20 ms with no queue, and reports
// whether the controller has cut its rate. lost is given the numbers of a burst and of its packet.
func backsOff(burst, size int, lost func(burst, packet int) bool) bool {
	var c Controller
	c.Init(0, 0)
	stamps := make([]Stamp, burst)
	for n := range 600 {
		now := time.Duration(n+1) * time.Second / 30
		for i := range stamps {
			stamps[i] = c.Sent(now, size)
		}
		c.Idle()
		now += 20 * time.Millisecond
		for i, s := range stamps {
			if lost(n, i) {
				c.Lost(size, s)
			} else {
				c.Acked(now, size, s, false)
			}
		}
		c.Update(now)
		if c.phase != slowStart {
			return true
		}
	}
	return false
}

func TestLightFlowTellsChanceFromOverload(t *testing.T) {
	const full = defaultPacketSize
	assert.False(t, backsOff(10, full, func(n, _ int) bool { return n%20 == 1 }), "whole bursts, 5% in all")
	assert.False(t, backsOff(10, full, func(n, i int) bool { return n%10 == i }), "10%, at any place in a burst")
	assert.True(t, backsOff(10, full, func(_, i int) bool { return i == 9 }), "10%, always at the end")
	assert.True(t, backsOff(10, full, func(n, i int) bool { return n%4 == i%4 }), "25%, at any place")
	assert.True(t, backsOff(1, 400, func(n, _ int) bool { return n%3 == 1 }), "a third of small packets")
}
