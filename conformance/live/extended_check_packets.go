package live

import (
	"bytes"
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/wire"
)

// extHeader covers "Packets": the header is associated data.
func extHeader(x *extRun) {
	c := x.open()
	keepalive := c.seal(wire.TypeKeepalive, nil)
	keepalive[0] = byte(wire.TypeDisconnect)
	x.send(c.port, keepalive)
	number := c.current.Counter()
	x.send(c.port, flipped(c.seal(wire.TypeData, extFrame(0, extEvents(x.event(16)))), 2))
	c.expectIgnored("a packet with a changed header", number)
}

// extUnknownItems covers "Frames".
func extUnknownItems(x *extRun) {
	x.open().echo("among unknown items",
		extPadding,
		[]byte{0x10, 0x07},                         // v1's Seq
		[]byte{0x82, 0x01, 0x02, 0x0a, 0xff},       // item 16, with a length
		[]byte{0xc1, 0x3e, 1, 2, 3, 4, 5, 6, 7, 8}, // field 1000, of eight bytes
		[]byte{0xc5, 0x3e, 1, 2, 3, 4},             // and of four
		[]byte{0x60, 0x03},                         // the number of Close, as a varint
	)
}

// extMalformed covers "Frames": a frame is checked whole before any item takes effect.
func extMalformed(x *extRun) {
	c := x.open()
	cutShort := extPiece(0, x.noise(8))[:5]
	c.expectIgnored("a malformed frame", c.send(0, extEvents(x.event(16)), cutShort))
}

// extAckRanges covers "Acknowledgements".
func extAckRanges(x *extRun) {
	c := x.open()
	c.passive = true // so that the numbers are ours to choose
	first := c.current.Counter()
	packets := make([][]byte, 10)
	for i := range packets {
		packets[i] = c.seal(wire.TypeData, extFrame(0, extPing))
	}
	sent, withheld := []uint64{0, 1, 9, 4, 5, 7}, []uint64{2, 3, 6, 8, 10}
	for _, i := range sent {
		x.send(c.port, packets[i])
	}
	for _, i := range sent {
		c.expectAck("a Ping among gaps", first+i)
	}
	for _, i := range withheld {
		need(!c.acked(first+i), "an ACK names packet %d, which was never sent", first+i)
	}
}

// extAckDelay covers "Acknowledgements". It takes the best of several tries, and allows for jitter.
func extAckDelay(x *extRun) {
	const maxDelay, jitter = 20 * time.Millisecond, 30 * time.Millisecond
	c := x.open()
	var delay time.Duration
	for range 5 {
		start := time.Now()
		c.expectAck("a Ping", c.send(0, extPing))
		delay = time.Since(start) - c.rtt
		if delay <= maxDelay+jitter {
			return
		}
	}
	need(false, "the ACK of a lone Ping is held for about %v, want at most %v", delay.Round(time.Millisecond), maxDelay)
}

// extBogusAck covers "Acknowledgements".
func extBogusAck(x *extRun) {
	c := x.open()
	c.leaveUnacknowledged()
	c.send(0, wire.AppendAck(nil, 0, []extRange{{0, 1 << 40}}))
	c.watch()
	c.expectResend("after an ACK of numbers that were never used")
}

// extECN covers "ECN". The path may turn ECT(0) into CE, but not the reverse.
func extECN(x *extRun) {
	c := x.open(extFeatureECN)
	marks := []batchio.ECN{batchio.ECT0, batchio.ECT0, batchio.ECT0, batchio.CE}
	for _, mark := range marks {
		number := c.current.Counter()
		packet := c.seal(wire.TypeData, extFrame(0, extPing))
		for range 2 { // a duplicate is not counted
			_ = c.port.conn.WriteBatch([]batchio.Message{{Data: bytes.Clone(packet), Addr: x.peer, ECN: mark}}) // an error counts as packet loss
		}
		if !c.await(replyTimeout, func() bool { return c.acked(number) }) {
			c.expectAck("a Ping without a mark", c.send(0, extPing))
			skip("packets with an ECN mark do not arrive")
		}
	}
	items := c.items(wire.ItemECN)
	if len(items) == 0 {
		skip("the peer counts no ECN marks: it may not read them, or the path may clear them")
	}
	n := extParsed(wire.ParseECNCounts(items[len(items)-1].Data))
	need(n.ECT1 == 0 && n.CE > 0 && n.ECT0+n.CE == uint64(len(marks)),
		"the counts are %d ECT(0), %d ECT(1) and %d CE, want 3, 0 and 1", n.ECT0, n.ECT1, n.CE)
}
