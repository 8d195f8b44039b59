package core

import (
	"fmt"
	"time"
)

const (
	// blackHoleTime is how long large packets must vanish while small ones arrive.
	blackHoleTime = 2 * time.Second
	// maxSizeProbes is how many full-sized pings must vanish too.
	maxSizeProbes = 6
)

// A blackHoleWatch exists while large packets vanish and small ones arrive.
type blackHoleWatch struct {
	since   time.Duration
	probeAt time.Duration // when the last full-sized ping counts as lost
	probes  int           // how many have been sent
}

func (l *link) endBlackHole() {
	l.padPing = false
	if l.faults != nil {
		l.faults.blackHole = nil
	}
}

// watchPacketSize ends a connection that would look alive and move nothing. Large packets
// must have vanished for enough round trips first. stalled says that the peer takes no data.
func (c *Conn) watchPacketSize(now time.Duration, enough int, stalled bool) {
	path := c.engine.Path()
	if path.BlackHole() == 0 || stalled {
		c.link.endBlackHole()
		return
	}
	f := c.link.needFaults()
	if f.blackHole == nil {
		f.blackHole = &blackHoleWatch{since: now}
	}
	w := f.blackHole
	if path.BlackHole() < enough || now-w.since < blackHoleTime+8*path.SmoothedRTT() || now < w.probeAt {
		return
	}
	if w.probes == maxSizeProbes {
		c.Fail(now, c.WithSendError(fmt.Errorf("%w (now %d)", ErrPacketSize, c.link.packetSize)))
		return
	}
	// A peer that has no room for the data also leaves just the large packets unacknowledged.
	// A padded ping needs no room, so only the path can stop it (RFC 8899 §4.1).
	w.probes++
	w.probeAt = now + path.PTO()
	c.link.padPing = true
	c.engine.Ping()
}
