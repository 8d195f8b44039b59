package live

import (
	"math"
	"slices"

	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
)

// extPieces covers "Reliable events".
func extPieces(x *extRun) {
	c := x.open()
	data := extEvents(x.events(4)...)
	for _, cut := range [][2]int{{50, len(data)}, {1, 30}, {20, 60}, {25, 25}} {
		c.expectAck("a piece beyond a gap", c.send(c.reliable, extPiece(cut[0], data[cut[0]:cut[1]])))
	}
	need(len(c.channel(c.reliable).data) == 0, "an event was delivered before the first byte of its channel")
	c.write(0, data[:10])
	c.expectEcho("pieces that overlap, out of order", data)
}

// leaveUnacknowledged has the peer echo a reliable event, acknowledges nothing from then on, and
// returns the event's encoding.
func (c *extConn) leaveUnacknowledged() []byte {
	data := extEvents(c.run.event(16))
	c.passive = true
	c.write(0, data)
	c.expectEcho("a reliable event", data)
	return data
}

// expectResend expects a further piece. A packet whose number was used before does not count.
func (c *extConn) expectResend(when string) {
	before := len(c.items(wire.ItemPiece))
	c.expect(func() bool { return len(c.items(wire.ItemPiece)) > before }, "%s, the echo is not sent again in a new packet", when)
}

// extResend covers "Acknowledgements" and "Reliable events".
func extResend(x *extRun) {
	c := x.open()
	c.leaveUnacknowledged()
	c.expectResend("without an ACK")
}

// extFragments covers "Unreliable events".
func extFragments(x *extRun) {
	c := x.open()
	e := c.largeEvent(3000)
	frame, cutter := extFrame(0, extEvents(e)), transport.NewFragmenter(c.packetSize())
	first, count := c.current.Counter(), cutter.Count(len(frame))
	for i := count - 1; i >= 0; i-- {
		x.send(c.port, c.seal(wire.TypeFragment, cutter.Append(nil, 1, frame, i)))
	}
	c.expectEvents("fragments in reverse", e)
	for i := range uint64(count) {
		c.expectAck("a fragment", first+i)
	}
}

// extCreditLimit covers "Credit", with the peer as the sender.
func extCreditLimit(x *extRun) {
	const limit = extSmallCredit
	c := x.openWith(wire.Params{FirstCredit: limit})
	events := x.events(4)
	data, allowed := extEvents(events...), extEvents(events[:2]...) // the second begins below the limit, and ends beyond it
	c.write(0, data)
	got := c.channel(c.reliable)
	c.expect(func() bool { return got.whole >= len(allowed) }, "the events that begin below our limit are not echoed whole")
	c.watch()
	need(len(got.data) == len(allowed), "the peer began an event at offset %d, beyond our limit of %d", len(allowed), limit)
	c.send(c.reliable, extItem(wire.Item{Kind: wire.ItemCredit, Value: uint64(len(allowed)), Window: limit}))
	c.expectEcho("after a Credit", data)
}

// extCreditGrant covers "Credit", with the peer as the receiver. It sends until a Credit raises the limit.
func extCreditGrant(x *extRun) {
	const eventSize, most = 8 << 10, 256 << 10
	c := x.open()
	limit := uint64(c.firstCredit())
	var data []byte
	raised := func() bool {
		return slices.ContainsFunc(c.items(wire.ItemCredit), func(it wire.Item) bool {
			need(it.Channel != c.reliable || it.Value <= uint64(len(data)), "a Credit states %d bytes as read, of %d sent", it.Value, len(data))
			return it.Channel == c.reliable && it.Value+it.Window > limit
		})
	}
	for !raised() && uint64(len(data)) < limit {
		if len(data) >= most {
			skip("the peer's first credit is more than this check uses up")
		}
		offset := len(data)
		data = append(data, extEvents(c.largeEvent(eventSize))...)
		c.write(offset, data[offset:])
		c.expectEcho("events within the first credit", data)
	}
	c.expect(raised, "the first credit is used up and all is echoed, but no Credit raises the limit")
}

// extChannelClose covers "Closing a channel".
func extChannelClose(x *extRun) {
	c := x.open()
	data, closing := extEvents(x.event(16)), extEvents(wire.Event{Type: wire.CloseEvent})
	c.write(0, data)
	c.expectEcho("a reliable event", data)
	c.write(len(data), closing)
	data = append(data, closing...)
	c.expectEcho("the answer to a channel's close", data)
	c.watch()
	need(len(c.channel(c.reliable).data) == len(data), "one close of a channel drew more than one")
}

// extViolation covers "Reliable events".
func extViolation(x *extRun) {
	c := x.open()
	c.write(0, []byte{0x0b, 0x01, 0x01})
	c.expectClose("a channel that does not start with an event", wire.CauseViolation)
}

// extTooLarge covers "Reliable events".
func extTooLarge(x *extRun) {
	c := x.open()
	if c.maxEventSize() > math.MaxInt32/2 {
		skip("the peer takes events of over 1 GiB")
	}
	c.write(0, wire.AppendEventHeader(nil, 1, int(c.maxEventSize())+1))
	c.expectClose("the header of an event over max_event_size", wire.CauseTooLarge)
}
