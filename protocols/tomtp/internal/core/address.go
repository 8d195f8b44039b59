package core

import (
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/transport"
)

// maxCopies is how many segments are copied to the previous address after a change.
const maxCopies = 5

// previousPath times the copies to the address that a connection has left. The packet that
// moved it may have been a copy from a third party, with the peer still at that address
// (RFC 9000 section 9.3.3). TomTP has no challenge, so a few segments are also sent there: the
// peer's acknowledgement is its newest packet, and moves the connection back.
type previousPath struct {
	until  time.Duration // when the address is forgotten
	copyAt time.Duration // when the next copy may leave
	copies int
}

func (r Route) address() transport.Address { return transport.Address{Remote: r.Addr, Local: r.Local} }

// follow moves the connection to the source of its newest packet. TomTP cannot validate an
// address, so the route's send budget and deadline do not apply.
func (c *Conn) follow(now time.Duration, from Route) {
	if from.address() == c.route.Address() {
		c.routeRepeated = true
		return
	}
	old := c.route.Address().Remote
	previous, _ := c.route.Previous()
	// An address counts as the peer's once it has lasted or sent twice. One stray packet
	// therefore cannot displace the previous address.
	if now >= c.previous.until || c.routeRepeated && from.Addr != old && from.Addr != previous.Remote {
		c.route.MarkValidated()
	}
	moved := c.route.Received(now, from.address(), 0, true, 0)
	c.routeRepeated = !moved
	if !moved {
		return
	}
	c.stats.AddressChanges++
	c.previous = previousPath{until: now + idleTimeout}
	if from.Addr.Addr() == old.Addr() { // a NAT's new port, on the same path (RFC 9000 section 9.4)
		c.engine.PathChanged(now, reliability.PathOutage)
	} else {
		c.engine.PathChanged(now, reliability.PathMigrated)
	}
}

// copySegment sends a packet with a segment to the previous address too, if a copy is due.
func (c *Conn) copySegment(now time.Duration, out *batchio.Batch, packet []byte) {
	p := &c.previous
	if p.copies == maxCopies || now < p.copyAt {
		return
	}
	copied := c.copyToPrevious(now, out, packet)
	if copied {
		p.copyAt = now + lossRules.Backoff(lossRules.MinRTO, p.copies)
		p.copies++
	}
}

// copyToPrevious reports whether there was a previous address, and room for the copy.
func (c *Conn) copyToPrevious(now time.Duration, out *batchio.Batch, packet []byte) bool {
	to, ok := c.route.Previous()
	if !ok || now >= c.previous.until {
		return false
	}
	buf := out.Next(len(packet))
	if buf == nil {
		return false
	}
	out.Add(copy(buf, packet), to.Remote, to.Local)
	c.stats.PacketsSent++
	return true
}
