package live

import (
	"bytes"
	"errors"
	"slices"
	"time"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
)

// An extConn is our end of a connection in the extended profile. By itself it only
// acknowledges packets and answers challenges. The harness's limits bound what it records.
type extConn struct {
	run   *extRun
	key   crypto.PrivateKey
	port  *port // the port that we send from
	ports []*port
	rtt   time.Duration // of the latest handshake

	ours                           wire.Attach
	theirs                         wire.Params
	ourExtensions, theirExtensions wire.Extensions
	result                         handshake.Result // of the latest handshake
	current                        *transport.Session
	sessions                       []*transport.Session

	reliable   uint8  // the channel of the check's reliable events
	streamID   uint64 // the check's stream
	streamUsed bool

	passive bool // send neither ACKs nor proofs

	packets   []extPacket
	acks      []extRange // of our packets, as the peer has named them
	fragments transport.Reassembler
	events    []wire.Event // unreliable, from any channel
	channels  map[uint8]*extBytes
	stream    extBytes
	closed    *wire.Close
}

// An extPacket is a packet of the peer.
type extPacket struct {
	at      *port
	session *transport.Session
	number  uint64
	size    int
	items   []wire.Item
}

type extRange = struct{ Start, End uint64 }

func (c *extConn) seal(typ wire.Type, plaintext []byte) []byte {
	return must(c.current.AppendSealed(nil, typ, plaintext))
}

// send sends one Data packet, and returns its number.
func (c *extConn) send(channel uint8, items ...[]byte) uint64 {
	number := c.current.Counter()
	c.run.send(c.port, c.seal(wire.TypeData, extFrame(channel, items...)))
	return number
}

// await takes in packets until done, and reports false if limit passes first.
func (c *extConn) await(limit time.Duration, done func() bool) bool {
	return c.run.await(limit, func() bool {
		for _, p := range c.ports {
			for _, d := range p.other {
				c.receive(p, d.data)
			}
			p.other = nil
		}
		return done()
	})
}

func (c *extConn) receive(at *port, datagram []byte) {
	if is(wire.TypeResponse, datagram) || c.run.remoteClient != nil && is(wire.TypeInit, datagram) { // a network may duplicate
		return
	}
	what := describe(datagram)
	header, err := wire.ParseHeader(datagram)
	need(err == nil, "the peer sent %s, which is no packet", what)
	i := slices.IndexFunc(c.sessions, func(s *transport.Session) bool { return s.LocalIndex() == header.Receiver })
	need(i >= 0, "the peer sent %s with a wrong receiver index", what)
	opened, err := c.sessions[i].Open(datagram)
	if errors.Is(err, transport.ErrReplayed) {
		return
	}
	need(err == nil, "the peer sent %s: %v", what, err)
	need(opened.Type != wire.TypeDisconnect, "the peer sent a Disconnect, which the profile does not use")
	p := extPacket{at: at, session: c.sessions[i], number: opened.Counter, size: len(datagram), items: c.itemsOf(opened)}
	c.packets = append(c.packets, p)
	for _, it := range p.items {
		c.record(it)
	}
	c.answer(p, opened.Type)
}

func (c *extConn) itemsOf(p transport.Packet) []wire.Item {
	frame := p.Plaintext
	if p.Type == wire.TypeFragment {
		whole, err := c.fragments.Add(0, p.Plaintext) // a check is too short for any to expire
		need(err == nil || errors.Is(err, transport.ErrDuplicate), "the peer sent a bad fragment: %v", err)
		frame = bytes.Clone(whole)
	}
	if p.Type != wire.TypeData && len(frame) == 0 {
		return nil
	}
	return extParsed(wire.ParseItems(nil, frame))
}

// extParsed fails the check if something of the peer's does not parse.
func extParsed[T any](value T, err error) T {
	need(err == nil, "the peer sent a malformed item: %v", err)
	return value
}

func (c *extConn) record(it wire.Item) {
	switch it.Kind {
	case wire.ItemAck:
		for start, end := range it.AckRanges() {
			c.acks = append(c.acks, extRange{start, end})
		}
	case wire.ItemEvents:
		for rest := it.Data; len(rest) > 0; {
			typ, size, n := wire.ParseEventHeader(rest)
			c.events = append(c.events, wire.Event{Type: typ, Payload: rest[n : n+size]})
			rest = rest[n+size:]
		}
	case wire.ItemPiece:
		c.channel(it.Channel).add(it.Value, it.Data)
	case wire.ItemStreamPiece:
		piece := extParsed(wire.ParseStreamPiece(it.Data))
		if piece.ID < c.streamID && piece.ID%2 == c.streamID%2 { // of an earlier check
			return
		}
		need(piece.ID == c.streamID, "the peer sent bytes of stream %d, on which there is nothing to echo", piece.ID)
		c.stream.add(piece.Offset, piece.Data)
	case wire.ItemClose:
		c.closed = new(extParsed(wire.ParseClose(it.Data)))
	}
}

// answer acknowledges a packet that elicits an ACK, and proves its challenges.
func (c *extConn) answer(p extPacket, typ wire.Type) {
	elicits := typ == wire.TypeFragment
	var proofs []byte
	for _, it := range p.items {
		elicits = elicits || it.Kind != wire.ItemAck && it.Kind != wire.ItemECN && it.Kind != wire.ItemClose
		if it.Kind == wire.ItemChallenge {
			proofs = append(proofs, extProof(it)...)
		}
	}
	if elicits && !c.passive && c.closed == nil {
		c.send(0, wire.AppendAck(nil, 0, []extRange{{p.number, p.number + 1}}), proofs)
	}
}

// channel returns what the peer has sent of a channel's reliable events.
func (c *extConn) channel(id uint8) *extBytes {
	if c.channels[id] == nil {
		c.channels[id] = &extBytes{}
	}
	return c.channels[id]
}

// items returns the peer's items of one kind, in the order of their arrival.
func (c *extConn) items(kind wire.ItemKind) (items []wire.Item) {
	for _, p := range c.packets {
		for _, it := range p.items {
			if it.Kind == kind {
				items = append(items, it)
			}
		}
	}
	return items
}

func (c *extConn) acked(number uint64) bool {
	return slices.ContainsFunc(c.acks, func(r extRange) bool { return r.Start <= number && number < r.End })
}

// ackedFrom reports whether the peer has acknowledged this packet or a later one.
func (c *extConn) ackedFrom(number uint64) bool {
	return slices.ContainsFunc(c.acks, func(r extRange) bool { return number < r.End })
}
