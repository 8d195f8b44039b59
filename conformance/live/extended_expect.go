package live

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"

	"github.com/wiresocket-go/stack/wire"
)

// What the absent parameters mean.
const (
	extDefaultPacketSize   = 1232
	extDefaultMaxEventSize = 78_117_707
	extDefaultFirstCredit  = 1 << 20
	extDefaultBuffer       = 128 << 20
)

// extItemRoom is what a packet needs beside the bytes of one piece, at most.
const extItemRoom = 64

func (c *extConn) packetSize() int {
	ours := cmp.Or(c.ours.Params.PacketSize, extDefaultPacketSize)
	return int(min(ours, cmp.Or(c.theirs.PacketSize, extDefaultPacketSize)))
}

func (c *extConn) buffer() uint32 { return cmp.Or(c.theirs.Buffer, extDefaultBuffer) }

func (c *extConn) firstCredit() uint32 {
	return cmp.Or(c.theirs.FirstCredit, min(extDefaultFirstCredit, c.buffer()/4))
}

func (c *extConn) maxEventSize() uint32 {
	return min(cmp.Or(c.theirs.MaxEventSize, extDefaultMaxEventSize), c.buffer()/4*3)
}

// largeEvent returns an event that takes several packets, or skips the check if the peer takes none.
func (c *extConn) largeEvent(size int) wire.Event {
	if c.maxEventSize() < uint32(size) {
		skip("the peer takes no event of %d bytes", size)
	}
	return c.run.event(size)
}

// need also says whether the peer has closed, which is then the likely cause.
func (c *extConn) need(ok bool, format string, args ...any) {
	if !ok && c.closed != nil {
		need(false, "%s; the peer has closed with cause %d", fmt.Sprintf(format, args...), c.closed.Cause)
	}
	need(ok, format, args...)
}

// expect waits for something that must happen.
func (c *extConn) expect(done func() bool, format string, args ...any) {
	c.need(c.await(replyTimeout, done), format, args...)
}

// watch takes in packets for as long as the peer may need to act on what we have sent.
func (c *extConn) watch() { c.await(c.rtt+extQuietPeriod, func() bool { return false }) }

func (c *extConn) expectAck(what string, number uint64) {
	c.expect(func() bool { return c.acked(number) }, "%s is not acknowledged", what)
}

// expectItem returns the peer's first item of a kind.
func (c *extConn) expectItem(kind wire.ItemKind, complaint string) wire.Item {
	c.expect(func() bool { return len(c.items(kind)) > 0 }, "%s", complaint)
	return c.items(kind)[0]
}

// expectEvents takes exactly these unreliable events.
func (c *extConn) expectEvents(what string, want ...wire.Event) {
	c.await(replyTimeout, func() bool { return len(c.events) >= len(want) })
	got := slices.SortedFunc(slices.Values(c.events), compareEvents)
	c.events = nil
	c.need(len(got) == len(want), "%s: %d events came back, want %d", what, len(got), len(want))
	need(sameEvents(got, slices.SortedFunc(slices.Values(want), compareEvents)), "%s: the echo is changed", what)
}

// echo sends an unreliable event behind these items, and expects it back.
func (c *extConn) echo(what string, items ...[]byte) {
	e := c.run.event(16)
	c.send(0, slices.Concat(items...), extEvents(e))
	c.expectEvents(what, e)
}

// write sends bytes of the reliable channel in as many packets as they need.
func (c *extConn) write(offset int, data []byte) {
	for piece := range slices.Chunk(data, max(1, c.packetSize()-extItemRoom)) {
		c.send(c.reliable, extPiece(offset, piece))
		offset += len(piece)
	}
}

// expectBytes expects that all of the peer's bytes, from offset 0, are these.
func (c *extConn) expectBytes(what string, got *extBytes, want []byte) {
	c.await(replyTimeout, func() bool { return got.whole >= len(want) })
	c.need(got.whole >= len(want), "%s: %d of %d bytes came back", what, got.whole, len(want))
	need(bytes.Equal(got.data, want), "%s: the echo is changed", what)
}

// expectEcho is expectBytes for the reliable channel.
func (c *extConn) expectEcho(what string, want []byte) {
	c.expectBytes(what, c.channel(c.reliable), want)
}

func (c *extConn) expectClose(what string, cause wire.CloseCause) {
	c.expect(func() bool { return c.closed != nil }, "%s drew no close, want cause %d", what, cause)
	need(c.closed.Cause == cause, "%s drew a close with cause %d, want %d", what, c.closed.Cause, cause)
}

// expectIgnored expects that a packet is not acknowledged, and that its events are not delivered.
// The later echo draws an ACK, which would name it.
func (c *extConn) expectIgnored(what string, number uint64) {
	c.watch()
	need(len(c.events) == 0, "%s was delivered", what)
	next := c.current.Counter()
	c.echo("after " + what)
	c.expectAck("a packet after "+what, next)
	need(!c.acked(number), "%s was acknowledged", what)
}

// largestPacket returns the size of the peer's largest packet.
func (c *extConn) largestPacket() (size int) {
	for _, p := range c.packets {
		size = max(size, p.size)
	}
	return size
}
