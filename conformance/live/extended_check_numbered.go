package live

import (
	"encoding/binary"
	"slices"

	"github.com/wiresocket-go/stack/wire"
)

// Each check numbers its events from 0, so on a client's one connection each needs its own channel.
const (
	extReceiptsChannel = 1 + iota
	extRepairChannel
	extRepairNoAckChannel
)

// extNumberedPart encodes bytes start to end of a numbered event, of which byte 0 is the type.
func extNumberedPart(flags wire.NumberedFlags, number uint64, e wire.Event, start, end int) []byte {
	data := append([]byte{e.Type}, e.Payload...)
	piece := wire.NumberedPiece{Flags: flags, Number: number, Size: uint64(len(data)), Offset: uint64(start), Data: data[start:end]}
	return piece.AppendItem(nil)
}

func extNumberedEvent(flags wire.NumberedFlags, number uint64, e wire.Event) []byte {
	return extNumberedPart(flags, number, e, 0, 1+len(e.Payload))
}

// extNumbered covers "Numbered events".
func extNumbered(x *extRun) {
	c := x.open(extFeatureNumbered)
	e := x.events(5)
	c.send(0, extNumberedPart(0, 0, e[0], 6, 17))
	c.send(0, extNumberedPart(0, 0, e[0], 0, 9))
	c.expectEvents("a numbered event in parts", e[0])
	c.send(0, extNumberedEvent(wire.NumberedOrdered, 2, e[2]))
	c.expectEvents("a numbered event beyond a gap", e[2])
	c.send(0, extNumberedEvent(0, 0, e[0]), extNumberedEvent(0, 1, e[1]))
	c.send(0, (&wire.Floor{Number: 5}).AppendItem(nil), extNumberedEvent(0, 4, e[4]))
	c.watch()
	need(len(c.events) == 0, "an event was delivered whose number is seen: repeated, overtaken or below a Floor")
}

// extReceipts covers "Numbered events".
func extReceipts(x *extRun) {
	c := x.open(extFeatureNumbered)
	e := x.events(2)
	c.send(extReceiptsChannel, extNumberedEvent(wire.NumberedReceipt, 0, e[0]), extNumberedEvent(wire.NumberedReceipt, 2, e[1]))
	c.expectEvents("events that ask for receipts", e...)
	c.send(extReceiptsChannel, (&wire.Floor{Flags: wire.NumberedReceipt, Number: 3}).AppendItem(nil))
	want := []bool{true, false, true}
	c.expect(func() bool { return len(c.receipts(len(want))) == len(want) }, "three numbers are settled, but not all are reported")
	need(slices.Equal(c.receipts(len(want)), want), "the receipts are %v, want %v", c.receipts(len(want)), want)
}

// receipts returns whether each number was read, as far as the peer has reported without a gap.
func (c *extConn) receipts(sent int) (read []bool) {
	for _, it := range c.items(wire.ItemReceipts) {
		report := extParsed(wire.ParseReceipts(it.Data))
		need(report.First <= uint64(len(read)), "a report of receipts leaves a gap")
		for end, wasRead := range report.All() {
			need(end <= uint64(sent), "a report of receipts reaches beyond our numbers")
			for uint64(len(read)) < end {
				read = append(read, wasRead)
			}
		}
	}
	return read
}

// extUnusedFeature covers "Parameters": a feature is in use only if both ends state it.
func extUnusedFeature(x *extRun) {
	c := x.open()
	c.needOffer(extFeatureNumbered)
	c.send(0, extNumberedEvent(0, 0, x.event(16)))
	c.watch()
	need(len(c.events) == 0, "a numbered event was delivered, though we did not state the feature")
	c.echo("after an item of a feature that is not in use")
}

// extTimes multiplies in GF(2^8) with the polynomial 0x11d.
func extTimes(a, b byte) (product byte) {
	for ; b != 0; b >>= 1 {
		product ^= a * (b & 1)
		a = a<<1 ^ 0x1d*(a>>7)
	}
	return product
}

// sendBlockWithLoss sends the second of two protected packets, and symbol 0 of their block. It returns
// the number and the event of the first.
func (c *extConn) sendBlockWithLoss(channel uint8) (lost uint64, e wire.Event) {
	const half, third = 0x8e, 0xf4 // 1/(2 xor 0) and 1/(2 xor 1)
	protected, events := extItem(wire.Item{Kind: wire.ItemProtected}), c.run.events(2)
	lost = c.current.Counter()
	var symbol []byte
	for j, factor := range []byte{half, third} {
		frame := extFrame(channel, protected, extNumberedEvent(0, uint64(j), events[j]))
		source := append(binary.LittleEndian.AppendUint16(nil, uint16(len(frame))), frame...)
		if j == 0 {
			symbol = make([]byte, len(source))
			c.current.SkipTo(lost + 1)
		} else {
			c.run.send(c.port, c.seal(wire.TypeData, frame))
		}
		for i, b := range source {
			symbol[i] ^= extTimes(b, factor)
		}
	}
	c.expectEvents("a protected packet", events[1])
	repair := wire.Repair{First: lost, Mask: 0b11, Symbol: symbol}
	c.expectAck("a packet with a repair symbol", c.send(0, repair.AppendItem(nil)))
	return lost, events[0]
}

// extRepair covers "Repair".
func extRepair(x *extRun) {
	c := x.open(extFeatureNumbered, extFeatureRepair)
	lost, e := c.sendBlockWithLoss(extRepairChannel)
	c.expectEvents("a lost packet that a symbol covers", e)
	repaired := c.expectItem(wire.ItemRepaired, "a rebuilt packet drew no Repaired item")
	need(repaired.Value == lost, "the Repaired item names packet %d, want %d", repaired.Value, lost)
}

// extRepairNoAck covers "Repair".
func extRepairNoAck(x *extRun) {
	c := x.open(extFeatureNumbered, extFeatureRepair)
	lost, _ := c.sendBlockWithLoss(extRepairNoAckChannel)
	c.expectAck("a Ping", c.send(0, extPing))
	need(!c.acked(lost), "a rebuilt packet was acknowledged")
}
