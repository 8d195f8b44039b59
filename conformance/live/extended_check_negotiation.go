package live

import (
	"bytes"
	"crypto/mlkem"
	"encoding/binary"
	"time"

	"github.com/wiresocket-go/stack/wire"
)

// extNegotiation covers "Negotiation" and "Parameters".
func extNegotiation(x *extRun) {
	const unknownFlag, unknownFeature = 1 << 20, 1 << 30
	c := x.newConn()
	c.handshake(unknownFlag)
	c.needAllowedParams()
	need(c.theirExtensions.Features&extFeatureExchange.bit == 0, "the response calls for the post-quantum exchange, which was not offered")
	need(c.theirExtensions.Features&extFeatureBlockLimit.bit == 0, "the response states the limit in blocks, which was not offered")
	need(c.theirExtensions.Refusal == 0, "the response has a refusal, which the init did not allow")
	c.ourExtensions.Features = unknownFeature
	c.attach(extPadding...)
	c.echo("after an unknown flag, feature and parameter")
}

func (c *extConn) needAllowedParams() {
	p := c.theirs
	need(p.PacketSize == 0 || p.PacketSize >= 200, "packet_size is %d, below 200", p.PacketSize)
	need(p.TimeoutMillis == 0 || p.TimeoutMillis >= 10, "timeout_ms is %d, below 10", p.TimeoutMillis)
	need(c.buffer() >= 256<<10, "buffer is %d, below 256 KiB", p.Buffer)
}

// extBadParameter covers "Parameters".
func extBadParameter(x *extRun) {
	c := x.newConn()
	c.handshake(0)
	c.ours.Params.PacketSize = 199
	c.send(0, c.attachItem())
	c.expectClose("a packet_size of 199", wire.CauseViolation)
}

// extPacketSize covers "Parameters".
func extPacketSize(x *extRun) {
	c := x.openWith(wire.Params{PacketSize: 300})
	data := extEvents(c.largeEvent(2000))
	c.write(0, data)
	c.expectEcho("an event in small packets", data)
	need(c.largestPacket() <= c.packetSize(), "the peer sent a packet of %d bytes, over the packet_size of %d", c.largestPacket(), c.packetSize())
}

// extKeepalive covers "Parameters". A Keepalive is due after a third of the timeout; the check
// allows two.
func extKeepalive(x *extRun) {
	const timeout = 3 * time.Second
	c := x.openWith(wire.Params{TimeoutMillis: uint32(timeout.Milliseconds())})
	c.watch()
	for range 3 {
		before := len(c.packets)
		x.send(c.port, c.seal(wire.TypeKeepalive, nil))
		heard := c.await(timeout*2/3, func() bool { return len(c.packets) > before })
		c.need(heard && c.closed == nil, "the peer sent no Keepalive in two thirds of our timeout of %v", timeout)
	}
}

// extAES covers "Packets".
func extAES(x *extRun) {
	c := x.newConn()
	c.handshake(wire.OfferAES)
	if c.theirs.Cipher == 0 {
		skip("the peer does not offer AES-256-GCM")
	}
	need(c.theirExtensions.Features&extFeatureBlockLimit.bit == 0, "the response states the limit in blocks, which was not offered")
	c.attach()
	c.echo("under AES-256-GCM")
}

const (
	extIndexSize       = 4
	extServerShareSize = extIndexSize + mlkem.CiphertextSize768
)

// extPostQuantum covers "The post-quantum exchange".
func extPostQuantum(x *extRun) {
	c := x.newConn()
	c.handshake(wire.OfferPostQuantum)
	c.needOffer(extFeatureExchange)
	key, index := must(mlkem.GenerateKey768()), extNewIndex()
	ours := append(binary.LittleEndian.AppendUint32(nil, index), key.EncapsulationKey().Bytes()...)
	c.passive = true
	theirs := c.exchangeShares(ours)
	c.watch()
	need(bytes.Equal(theirs, c.exchangeShares(ours)), "a repeated share is answered with other bytes")
	need(len(c.acks) == 0, "the peer acknowledged a packet of the exchange")

	keys := c.result.Mix(true, must(key.Decapsulate(theirs[extIndexSize:])), ours, theirs)
	keys.RemoteIndex = binary.LittleEndian.Uint32(theirs)
	c.startSession(index, keys)
	c.passive = false
	c.attach()
	c.echo("under the keys of the exchange")
}

// exchangeShares sends our key share until the peer's has arrived, and returns that.
func (c *extConn) exchangeShares(ours []byte) []byte {
	var theirs extBytes
	c.packets = nil
	c.repeat(func() { c.sendShare(ours) }, func() bool {
		for _, it := range c.items(wire.ItemKeyShare) {
			part := extParsed(wire.ParsePart(it.Data))
			need(part.Size == extServerShareSize, "the peer's share has %d bytes, want %d", part.Size, extServerShareSize)
			theirs.add(uint64(part.Offset), part.Data)
		}
		return theirs.whole == extServerShareSize
	})
	c.need(theirs.whole == extServerShareSize, "our key share is not answered")
	return theirs.data
}

func (c *extConn) sendShare(share []byte) {
	var proof []byte
	for _, challenge := range c.items(wire.ItemChallenge) {
		proof = extProof(challenge)
	}
	size := max(1, min(512, c.packetSize())-extItemRoom)
	for offset := 0; offset < len(share); offset += size {
		part := wire.Part{Size: len(share), Offset: offset, Data: share[offset:min(offset+size, len(share))]}
		c.send(0, proof, part.AppendItem(nil, wire.ItemKeyShare))
	}
}
