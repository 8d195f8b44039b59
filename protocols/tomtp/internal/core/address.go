package core

import (
	"time"

	"github.com/wiresocket-go/stack/batchio"
)

// maxCopies is how many segments are copied to the previous address after a change.
const maxCopies = 5

// previousPath is the address that a connection has left. The packet that moved it may
// have been a copy from a third party, with the peer still at this address (RFC 9000
// section 9.3.3). TomTP has no challenge, so a few segments are also sent here: the
// peer's acknowledgement is its newest packet, and moves the connection back.
type previousPath struct {
	route  Route
	until  time.Duration // when it is forgotten
	copyAt time.Duration // when the next copy may leave
	copies int
}

// follow moves the connection to the source of its newest packet.
func (c *Conn) follow(now time.Duration, from Route) {
	old := c.route
	c.route = from
	if from.Addr == old.Addr {
		c.routeRepeated = true
		return
	}
	c.stats.AddressChanges++
	switch {
	case now < c.previous.until && from.Addr == c.previous.route.Addr:
		c.previous = previousPath{}
	case now < c.previous.until && !c.routeRepeated: // one stray address must not push out the peer's
		c.previous = previousPath{route: c.previous.route, until: now + idleTimeout}
	default:
		c.previous = previousPath{route: old, until: now + idleTimeout}
	}
	c.routeRepeated = false
	if from.Addr.Addr() == old.Addr.Addr() { // a NAT's new port, on the same path
		c.path.Resume(now, &c.sender)
	} else {
		c.path.Migrate(now, &c.sender)
	}
}

// copySegment sends a packet with a segment to the previous address too, if a copy is due.
func (c *Conn) copySegment(now time.Duration, out *batchio.Batch, packet []byte) {
	p := &c.previous
	if p.copies < maxCopies && now >= p.copyAt && c.copyToPrevious(now, out, packet) {
		p.copyAt = now + lossRules.Backoff(lossRules.MinRTO, p.copies)
		p.copies++
	}
}

// copyToPrevious reports whether there was a previous address, and room for the copy.
func (c *Conn) copyToPrevious(now time.Duration, out *batchio.Batch, packet []byte) bool {
	if now >= c.previous.until {
		return false
	}
	buf := out.Next(len(packet))
	if buf == nil {
		return false
	}
	out.Add(copy(buf, packet), c.previous.route.Addr, c.previous.route.Local)
	c.stats.PacketsSent++
	return true
}
