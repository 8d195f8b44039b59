package core

import (
	"errors"
	"net/netip"
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
)

// An arrival is an authentic packet.
type arrival struct {
	transport.Packet
	session *transport.Session
	from    transport.Address
	size    int
	ecn     batchio.ECN
}

// receive takes in a packet of type 4 to 7.
func (c *Conn) receive(now time.Duration, in *Input, index uint32, packet []byte) {
	a := &in.arrival
	a.session = c.link.keys.Find(index)
	a.size = len(packet)
	if a.session == nil {
		if !c.receiveExchange(in, index, packet) && (c.client == nil || !c.client.dialer.holdEarly(index, packet, a.from)) {
			c.endpoint.count(UnknownSession)
		}
		return
	}
	var err error
	a.Packet, err = a.session.Open(packet)
	switch {
	case errors.Is(err, transport.ErrReplayed):
		c.drop(Replayed)
	case err != nil:
		c.drop(Forged)
	default:
		c.profile.receive(now, in, a)
	}
}

// heard notes a packet that is both authentic and well formed.
func (c *Conn) heard(now time.Duration, a *arrival) {
	l := &c.link
	l.counts.PacketsReceived++
	l.counts.BytesReceived += uint64(a.size)
	c.engine.Path().Received(a.size)
	c.liveness.heard(now, &a.Packet)

	current, keys := a.session == l.keys.Current(), l.keys.State()
	// A server that has lost the client's new session goes on sending under the old one.
	answered := current || c.client == nil || keys.Confirmed
	if answered {
		c.liveness.unansweredAt = Never
		if l.faults != nil && !l.sendFailed { // the other direction may work all along
			l.faults.sendErr = nil
		}
	}
	c.follow(now, a, a.Newest && current)
	if (!current || !keys.Confirmed) && l.keys.Confirm(now, a.session, 3*c.pto()) {
		if c.client != nil {
			c.client.answered = true
		} else {
			c.member.confirm(now, c)
		}
	}
	if answered && c.liveness.status.Interrupted && !keys.Expired {
		c.liveness.resume()
		c.engine.PathChanged(now, reliability.PathOutage)
	}
}

// follow tells the route where a packet came from.
func (c *Conn) follow(now time.Duration, a *arrival, newest bool) {
	from, pto := a.from, time.Duration(0)
	if c.client != nil {
		from.Local = netip.Addr{} // a client's own address may go away
	}
	if from.Remote != c.RemoteAddr() { // only a move needs it
		pto = c.pto()
	}
	if c.link.route.Received(now, from, a.size, newest, pto) {
		c.link.counts.Moves++
	}
}

// validated notes that the peer receives at its new address. Only now is the state of the
// old path given up, so that a packet from a stray address costs none of it.
func (c *Conn) validated(now time.Duration) {
	if previous, ok := c.link.route.Previous(); ok {
		c.leavePath(now, previous.Remote, c.RemoteAddr())
	}
	c.link.route.MarkValidated()
}

// leavePath gives up what is in flight to an old address. A new port alone is a NAT's
// doing, and leaves the path as it was (RFC 9000 §9.4).
func (c *Conn) leavePath(now time.Duration, from, to netip.AddrPort) {
	c.resizeForMove(now, from.Addr(), to.Addr())
	if from.Addr() == to.Addr() {
		c.engine.PathChanged(now, reliability.PathOutage)
	} else {
		c.engine.PathChanged(now, reliability.PathMigrated)
	}
}

// endBatch follows the last of a run of packets for this connection. It reports whether
// the server's memory is due for a review.
func (c *Conn) endBatch(now time.Duration) (reviewDue bool) {
	if c.closer != nil && c.closer.discarding {
		c.Channels.Memory().Discard()
	}
	return c.memory.update(now, c)
}

// refuse deals with an error about what the peer sent.
func (c *Conn) refuse(now time.Duration, err error) {
	switch {
	case errors.Is(err, wire.ErrMalformed):
		c.drop(Malformed)
	case errors.Is(err, channel.ErrRefused):
		c.drop(NoRoom)
	case errors.Is(err, channel.ErrEventTooLarge):
		c.endpoint.count(OversizeEvents)
		c.Fail(now, err)
	default:
		c.Fail(now, err)
	}
}
