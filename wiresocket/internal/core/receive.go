package core

import (
	"errors"
	"math"
	"slices"
	"time"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
)

// arrivals sums up the packets of one batch that ask for an acknowledgement.
type arrivals struct {
	packets uint16
	urgent  bool
	data    bool
}

func (a *arrivals) add(packets int) { a.packets = uint16(min(int(a.packets)+packets, math.MaxUint16)) }

func (c *Conn) noteArrivals(now time.Duration) {
	if a := c.arrivals; a.packets > 0 && c.state == open {
		c.acks.Received(now, int(a.packets), a.urgent, c.path.SmoothedRTT(), c.Mux.ACKDelay())
	}
	if c.arrivals.data {
		c.silence.heardData(now)
	}
	if c.drain != nil && c.drain.discarding {
		c.Mux.Discard()
	}
	c.arrivals = arrivals{}
}

// An arrival is an authentic packet.
type arrival struct {
	transport.Packet
	session *session
	from    source
	size    int
}

// receive takes in a packet of type 4 to 7.
func (c *Conn) receive(now time.Duration, in *Input, index uint32, packet []byte) {
	a := &in.arrival
	if a.session, a.size = c.keys.find(index), len(packet); a.session == nil {
		if !c.holdEarly(index, packet, a.from) {
			c.endpoint.count(UnknownSession)
		}
		return
	}
	var err error
	switch a.Packet, err = a.session.Open(packet); {
	case errors.Is(err, transport.ErrReplayed):
		c.drop(Replayed)
	case err != nil:
		c.drop(Forged)
	case c.state == closed:
		c.receiveLateAnswer(in, a)
	case !c.extended:
		c.receiveV1(now, in, a)
	case a.Counter == math.MaxUint64: // nobody may send it (§7.2), and no ACK range could name it
		c.drop(Malformed)
	case a.Type == wire.TypeData:
		if in.items, err = wire.ParseItems(in.items[:0], a.Plaintext); err != nil {
			c.drop(Malformed)
		} else if c = c.attached(now, in, a); c != nil {
			c.receiveItems(now, in, a)
		}
	case c.state == open:
		c.receiveOther(now, in, a)
	}
}

// heard notes a packet that is both authentic and well formed.
func (c *Conn) heard(now time.Duration, a *arrival) {
	c.counts.PacketsReceived++
	c.counts.BytesReceived += uint64(a.size)
	c.silence.heard(a.Counter, a.Type == wire.TypeKeepalive, now-c.timers.LastReceived(), c.timers.KeepaliveInterval())
	c.timers.Received(now)
	current := a.session == c.keys.current
	// A server that has lost the new session goes on sending under the old one.
	answered := current || !c.attachPending()
	if answered {
		if c.silentAt = Never; !c.sendFailed { // the other direction may work all along
			c.sendErr = nil
		}
	}
	c.follow(now, &a.from, a.size, a.Newest && current)
	if !a.session.confirmed {
		if a.session.confirmed = true; current {
			c.confirmed(now, a)
		}
	}
	if answered && c.status.Interrupted && !c.keys.expired {
		c.resume(now)
	}
}

// confirmed handles the peer's first use of the current session.
func (c *Conn) confirmed(now time.Duration, a *arrival) {
	c.keys.retireOld(now + 3*c.path.PTO())
	if c.client != nil {
		c.client.known = true
		return
	}
	// The keys depend on our response, which went to that address.
	if c.route.addr == a.session.origin {
		c.route.prove()
	} else if !c.route.proven() {
		c.challenge()
	}
	// A v1 client need not speak at once.
	if rtt := now - a.session.respondedAt; rtt >= 0 && rtt < time.Second && c.counts.Rekeys == 0 {
		c.path.SampleRTT(now, rtt)
	}
	c.member.server.confirm(c)
}

func (c *Conn) receiveV1(now time.Duration, in *Input, a *arrival) {
	if c.state != open {
		return
	}
	frame := a.Plaintext
	switch a.Type {
	case wire.TypeDisconnect:
		c.closedByPeer(now, &wire.Close{Redial: true}) // v1 does not say, and §11.7 reconnects
		return
	case wire.TypeKeepalive:
		c.heard(now, a)
		return
	case wire.TypeFragment:
		if !c.admitFragment(now, a) {
			return
		}
		defer c.fragments.release()
		if frame = c.reassemble(now, a); frame == nil {
			return
		}
	}
	r, err := c.Mux.ReceiveFrame(frame, in.ranges[:0])
	if in.ranges = r.Acked; err != nil {
		c.refuse(now, err)
		return
	}
	if len(r.Acked) > 0 {
		if !c.route.proven() && a.from.addr == c.route.addr && a.session.confirmed && r.Proven > c.route.trial.since {
			c.validated(now)
		}
		c.path.Ack(now, r.Acked, -1, &c.Mux)
		if c.client != nil {
			c.client.greetAt = Never
		}
	}
	if a.Type == wire.TypeData {
		c.heard(now, a)
		if r.Data && !c.waitsForMemory() {
			c.noteData(a)
		}
	}
	if len(r.Acked) > 0 && !c.route.proven() && c.path.InFlight() == 0 {
		c.Mux.Ping()
	}
	c.arrivals.data = c.arrivals.data || r.Data
	if r.Sequenced {
		c.arrivals.add(len(frame)/c.packetSize + 1)
		c.arrivals.urgent = c.arrivals.urgent || r.Urgent
	}
	if r.Data && c.client != nil {
		c.client.dataAt = now
	}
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
		fallthrough
	default:
		c.Fail(now, err)
	}
}

// receiveItems takes in a Data packet of the extended profile, parsed into in.items.
func (c *Conn) receiveItems(now time.Duration, in *Input, a *arrival) {
	last := slices.IndexFunc(in.items, func(it wire.Item) bool { return it.Kind == wire.ItemClose })
	if c.state == open && last < 0 { // a close does not end an interruption
		c.heard(now, a)
	}
	elicits, data := false, false
	refused := !c.admitItems(now, in, a)
	for i := range in.items {
		switch it := &in.items[i]; {
		case c.state != open:
		case it.Kind == wire.ItemAck:
			c.receiveAck(now, in, it)
		default:
			if err := c.receiveItem(now, a, it); err != nil {
				c.refuse(now, err)
				refused = true // an ACK or a proof after it still counts
			}
			elicits, data = true, data || it.Kind == wire.ItemPiece || it.Kind == wire.ItemEvents
		}
	}
	if data && c.state == open { // in a refused packet too, or the keys would never fall due
		c.dataMoved(now)
		c.arrivals.data = true
	}
	if refused {
		return // unacknowledged, so that the peer sends it again
	}
	if c.state == open { // the ACK beside our close must name only what was taken in
		c.logPacket(now, a.Counter, elicits)
	}
	if last >= 0 { // after the ACK beside it, which tells what was delivered
		reason, _ := wire.ParseClose(in.items[last].Data) // ParseItems has checked it
		c.closedByPeer(now, &reason)
	}
}

func (c *Conn) receiveItem(now time.Duration, a *arrival, it *wire.Item) error {
	switch it.Kind {
	case wire.ItemChallenge:
		c.route.proof, c.route.proofDue = it.Value, true
	case wire.ItemProof:
		if !c.route.proven() && it.Value == c.route.trial.challenge && a.session.confirmed { // only then is there one
			c.validated(now)
		}
	case wire.ItemRekey:
		if c.client != nil && a.session == c.keys.current {
			c.keys.dueAt = min(c.keys.dueAt, now)
		}
	default:
		return c.Mux.ReceiveItem(it)
	}
	return nil
}

func (c *Conn) receiveAck(now time.Duration, in *Input, it *wire.Item) {
	in.ranges = in.ranges[:0]
	for start, end := range it.AckRanges() {
		if end > c.keys.current.Counter() {
			c.drop(Malformed) // of packets never sent: none of it can be believed
			return
		}
		in.ranges = append(in.ranges, reliability.Range{Start: start, End: end})
	}
	c.path.Ack(now, in.ranges, time.Duration(it.Value)*time.Microsecond, &c.Mux)
}

// receiveOther takes in a packet of the extended profile that is not Data.
func (c *Conn) receiveOther(now time.Duration, in *Input, a *arrival) {
	switch a.Type {
	case wire.TypeDisconnect:
		c.closedByPeer(now, &wire.Close{})
	case wire.TypeKeepalive:
		c.heard(now, a)
		c.logPacket(now, a.Counter, false)
	default:
		if !c.admitFragment(now, a) {
			return
		}
		defer c.fragments.release()
		frame := c.reassemble(now, a)
		if c.state != open {
			return
		}
		c.logPacket(now, a.Counter, true)
		c.arrivals.data = true
		if c.dataMoved(now); frame == nil {
			return
		}
		var err error
		in.items, err = wire.ParseItems(in.items[:0], frame)
		for i := 0; i < len(in.items) && err == nil; i++ {
			if in.items[i].Kind == wire.ItemEvents { // nothing else is fragmented
				err = c.Mux.ReceiveItem(&in.items[i])
			}
		}
		if in.items = nil; err != nil { // the items would keep the frame alive
			c.refuse(now, err)
		}
	}
}

// logPacket notes a packet for the next ACK. Those that ask for none are listed
// too, so that they leave no gaps.
func (c *Conn) logPacket(now time.Duration, number uint64, elicits bool) {
	urgent := c.log.Add(now, number)
	if elicits {
		c.arrivals.add(1)
		c.arrivals.urgent = c.arrivals.urgent || urgent
	}
}
