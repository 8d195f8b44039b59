package reliability

import (
	"testing"
	"time"
)

// exchange sends bursts of packets one after another, each once the one before has been
// acknowledged. The round trip is 1 ms at first, and then rises to 30 ms.
func exchange(packets, size int) *Controller {
	c := new(Controller)
	c.Init(0, 0)
	now := time.Second
	for burst := range 12 {
		rtt := 30 * time.Millisecond
		if burst < 5 {
			rtt = time.Millisecond
		}
		var stamp Stamp
		for range packets {
			stamp = c.Sent(now, size)
		}
		c.Idle()
		now += rtt
		for range packets {
			c.Acked(now, size, stamp, false)
		}
		c.Update(now)
		if c.phase != slowStart {
			break
		}
		now += time.Millisecond
	}
	return c
}

// The rate of a few small requests says nothing of the path, so a large reply must not be paced by it.
func TestSmallRequestsStayInSlowStartBehindAQueue(t *testing.T) {
	c := exchange(1, 100)
	if took := timeFor(40_000, float64(c.PacingRate())); took > 100*time.Millisecond {
		t.Errorf("40 kB would take %v, at %d bytes a second", took, c.PacingRate())
	}
}

func TestBurstsLeaveSlowStartBehindAQueue(t *testing.T) {
	if c := exchange(8, defaultPacketSize); c.phase == slowStart {
		t.Error("the controller has not backed off")
	}
}
