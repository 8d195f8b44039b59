package live

import (
	"bytes"
	"slices"

	"github.com/wiresocket-go/stack/wire"
)

// extAttach covers "Attach".
func extAttach(x *extRun) {
	if x.remoteClient != nil {
		extClientAttach(x)
		return
	}
	c := x.newConn()
	c.handshake(0)
	early := c.send(0, extEvents(x.event(16)))
	c.watch()
	c.need(len(c.packets) == 0, "the peer sent a packet in a session that is not attached")
	c.attach()
	c.expectIgnored("a packet ahead of the attach", early)
	c.ours.Name[0] ^= 1
	c.ours.Known = true
	c.echo("with a second attach, of another name", c.attachItem())
}

// extAdmission covers "Admission".
func extAdmission(x *extRun) {
	c := x.open(extFeatureAdmission)
	early := c.send(0, extEvents(x.event(16)))
	c.watch()
	need(len(c.items(wire.ItemWelcome)) == 0, "the Welcome came before our hello")
	c.repeat(func() { c.send(0, (&wire.Part{}).AppendItem(nil, wire.ItemHello)) },
		func() bool { return len(c.items(wire.ItemWelcome)) > 0 || c.closed != nil })
	c.skipIfRefused()
	c.need(len(c.items(wire.ItemWelcome)) > 0, "our hello drew neither a Welcome nor a refusal")
	c.expectIgnored("an event ahead of the Welcome", early)
}

// extRekey covers "Rekeying" and "Packets".
func extRekey(x *extRun) {
	c := x.open()
	data := extEvents(x.event(16))
	c.write(0, data)
	c.expectEcho("a reliable event", data)
	before, instance := slices.Clone(c.packets), c.theirs.Instance
	c.passive = true // nothing may go ahead of the attach
	c.nextSession(2)
	need(c.theirs.Instance == instance, "the second response states another instance")
	c.attach()
	c.passive = false
	offset := len(data)
	data = append(data, extEvents(x.event(16))...)
	c.write(offset, data[offset:])
	c.expectEcho("a channel that runs on in a second session", data)
	for _, p := range c.packets {
		reused := slices.ContainsFunc(before, func(old extPacket) bool { return old.number >= p.number })
		need(p.session != c.current || !reused, "the second session has packet number %d, so the numbers do not run on", p.number)
	}
}

// extResume covers "Resume and reset".
func extResume(x *extRun) {
	c := x.newConn()
	c.ours.Persistent = true
	c.handshake(0)
	c.attach()
	data := c.leaveUnacknowledged()
	c.ports = nil // the old address is gone, with all that it received
	clear(c.channels)
	c.nextSession(2)
	c.attach()
	c.passive = false
	c.expect(func() bool { return c.channel(firstReliable).whole > 0 }, "what was not acknowledged is not sent again in the next session")
	c.expectEcho("in the next session", data)
}

// extStaleAttach covers "Attach".
func extStaleAttach(x *extRun) {
	c := x.newConn()
	c.ours.Generation = 5
	c.handshake(0)
	c.attach()
	c.echo("the first echo")
	c.passive = true
	for _, generation := range []uint64{5, 4} {
		live, home := c.current, c.port
		c.nextSession(generation)
		stale := c.port
		received := stale.bytes
		c.send(0, c.attachItem(), extEvents(x.event(16)))
		live.SkipTo(c.current.Counter())
		c.current = live
		c.port = home
		c.watch()
		c.need(stale.bytes == received && len(c.events) == 0, "an attach of generation %d, after 5, was not dropped in silence", generation)
	}
	c.passive = false
	c.echo("after stale attaches")
}

// extUnknownName covers "Attach".
func extUnknownName(x *extRun) {
	c := x.newConn()
	c.ours.Generation = 2
	c.ours.Known = true
	c.handshake(0)
	c.send(0, c.attachItem())
	c.expectClose("an attach to a name that the peer cannot know", wire.CauseUnknownName)
}

// extChallenge covers "Changing address".
func extChallenge(x *extRun) {
	c, value := x.open(), x.random.Uint64()
	c.send(0, extItem(wire.Item{Kind: wire.ItemChallenge, Value: value}))
	need(c.expectItem(wire.ItemProof, "a Challenge drew no Proof").Value == value, "the Proof has other bytes than the Challenge")
}

// extNewAddress covers "Changing address". A small packet from a new port completes a large event.
func extNewAddress(x *extRun) {
	c := x.open()
	data := extEvents(c.largeEvent(4000))
	last := len(data) - 1
	c.write(0, data[:last])
	c.expectAck("a piece", c.current.Counter()-1)
	c.passive = true
	c.move()
	before := x.sent.bytes
	c.write(last, data[last:])
	challenge := c.expectItem(wire.ItemChallenge, "a packet from a new port drew no Challenge")
	c.send(0, extProof(wire.Item{Value: ^challenge.Value}))
	c.watch()
	sent := x.sent.bytes - before
	need(c.port.bytes <= 3*sent, "%d bytes from an address that is not proven drew %d to it", sent, c.port.bytes)

	// We still send no ACKs, since each would raise the limit.
	challenges := c.items(wire.ItemChallenge)
	c.send(0, extProof(challenges[len(challenges)-1]))
	sent = x.sent.bytes - before
	c.expect(func() bool { return c.port.bytes > 3*sent }, "the right Proof does not lift the limit")
	c.passive = false
	c.expectEcho("at a new address, after its Proof", data)
}

// extSizeProbe covers "Packet size". Its sizes are below those that any path carries.
func extSizeProbe(x *extRun) {
	const ceiling = 1100
	c := x.newConn()
	c.handshake(0)
	if c.theirExtensions.PacketCeiling < ceiling {
		skip("the peer states no packet_ceiling of %d or more", ceiling)
	}
	c.ours.Params.PacketSize = 600
	c.ourExtensions.PacketCeiling = ceiling
	c.attach()
	room := ceiling - wire.HeaderSize - wire.TagSize - len(extFrame(0, extPing))
	c.expectAck("a probe within both ceilings", c.send(0, extPing, bytes.Repeat(extPadding, room/len(extPadding))))
	data := extEvents(c.largeEvent(8000))
	c.write(0, data)
	c.expectEcho("after a probe", data)
	need(c.largestPacket() <= ceiling, "the peer sent a packet of %d bytes, over our packet_ceiling of %d", c.largestPacket(), ceiling)
}

// extClose covers "Closing a connection".
func extClose(x *extRun) {
	const unknownCause = 1000
	for _, cause := range []wire.CloseCause{wire.CauseApplication, unknownCause} {
		c := x.open()
		c.echo("the first echo")
		c.send(0, extCloseItem(cause))
		c.expectClose("a close", wire.CauseAnswer)
		if x.remoteClient != nil { // its one connection has ended
			return
		}
	}
}
