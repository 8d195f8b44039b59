package core

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
)

// FeaturePostQuantum says, in a response, that an ML-KEM-768 exchange comes before the attach.
const FeaturePostQuantum Features = 16

// PostQuantum says whether an end wants that exchange.
type PostQuantum uint8

// The choices.
const (
	PostQuantumOff PostQuantum = iota
	PostQuantumPreferred
	PostQuantumRequired
)

const (
	// indexSize is the size of the session index with which a key share begins.
	indexSize = 4
	// exchangePacketSize is the largest packet of an exchange. Nothing is known of the path yet,
	// and every path that works at all carries this.
	exchangePacketSize = 512
)

var errBadShare = fmt.Errorf("%w: the peer's post-quantum key share is unusable", channel.ErrViolation)

// A keyExchange is one end of the post-quantum exchange that follows a handshake. The handshake's
// own session carries only the two key shares. It never enters a keyring, so nothing else can be
// sealed under it. Each share is the sender's index for the next session, and then the
// encapsulation key or the ciphertext.
type keyExchange struct {
	session *transport.Session
	result  handshake.Result
	terms   terms

	ours       []byte // our share
	theirs     assembly
	packetSize int
}

func newKeyExchange(cfg *Settings, index uint32, r *handshake.Result, t *terms) keyExchange {
	return keyExchange{session: newSession(cfg, index, r, t), result: *r, terms: *t, packetSize: MinPacketSize}
}

// open returns the items of a packet of the exchange, and takes in its parts of the peer's
// share. It returns nil, and counts why, if the packet is dropped.
func (x *keyExchange) open(c *Conn, in *Input, packet []byte) []wire.Item {
	p, err := x.session.Open(packet)
	switch {
	case errors.Is(err, transport.ErrReplayed):
		c.drop(Replayed)
		return nil
	case err != nil:
		c.drop(Forged)
		return nil
	}
	in.items, err = wire.ParseItems(in.items[:0], p.Plaintext)
	for i := 0; i < len(in.items) && err == nil; i++ {
		if in.items[i].Kind == wire.ItemKeyShare && p.Type == wire.TypeData {
			err = x.theirs.add(in.items[i].Data)
		}
	}
	if err != nil || p.Type != wire.TypeData {
		c.drop(Malformed)
		return nil
	}
	return in.items
}

// sendShare sends all of our share, in packets that each begin with the items in prefix.
func (x *keyExchange) sendShare(l *link, to transport.Address, prefix []byte) {
	room := x.packetSize - overhead - 1 - len(prefix) - wire.MaxPartOverhead
	for offset := 0; offset < len(x.ours); offset += room {
		part := wire.Part{Size: len(x.ours), Offset: offset, Data: x.ours[offset:min(offset+room, len(x.ours))]}
		x.send(l, to, part.AppendItem(append([]byte{0}, prefix...), wire.ItemKeyShare))
	}
}

func (x *keyExchange) send(l *link, to transport.Address, frame []byte) {
	packet, _ := x.session.AppendSealed(nil, wire.TypeData, frame) // nil on an error
	l.sendRaw(packet, to)
}

// setShare registers our index for the next session, and makes our share of it and of public.
func (x *keyExchange) setShare(c *Conn, public []byte) {
	x.ours = append(binary.LittleEndian.AppendUint32(nil, c.endpoint.register(c)), public...)
}

func (x *keyExchange) nextIndex() uint32 { return binary.LittleEndian.Uint32(x.ours) }

// theirPublic returns the peer's share, which is whole, without its index.
func (x *keyExchange) theirPublic() []byte { return x.theirs.data[min(indexSize, len(x.theirs.data)):] }

// nextKeys returns the keys of the session that carries the connection.
func (x *keyExchange) nextKeys(initiator bool, secret []byte) handshake.Result {
	request, reply := x.ours, x.theirs.data
	if !initiator {
		request, reply = reply, request
	}
	keys := x.result.Mix(initiator, secret, request, reply)
	keys.RemoteIndex = binary.LittleEndian.Uint32(x.theirs.data)
	return keys
}

// receiveExchange takes in a packet if it is one of an exchange, and reports whether it is.
func (c *Conn) receiveExchange(in *Input, index uint32, packet []byte) bool {
	if x := c.clientExchange(); x != nil && x.session.LocalIndex() == index {
		x.receive(c, in, packet)
		return true
	}
	if x := c.serverExchange(); x != nil && x.session.LocalIndex() == index {
		x.receive(c, in, packet)
		return true
	}
	return false
}
