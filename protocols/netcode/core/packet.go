package core

import (
	"math/bits"
	"slices"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/transport"
)

// PacketType is the low half of a packet's first byte ("Packets").
type PacketType uint8

// The types of sealed packets. For the seventh, see [Token.AppendRequest].
const (
	typeRequest PacketType = iota
	TypeDenied
	TypeChallenge
	TypeResponse
	TypeKeepAlive
	TypePayload
	TypeDisconnect
)

const (
	replayWindow = 256
	maxOverhead  = 1 + 8 + crypto.TagSize
)

// fits reports whether a packet of type t may have a body of n bytes.
func (t PacketType) fits(n int) bool {
	switch t {
	case TypeDenied, TypeDisconnect:
		return n == 0
	case TypeChallenge, TypeResponse:
		return n == 8+challengeSize
	case TypeKeepAlive:
		return n == 8
	case TypePayload:
		return 1 <= n && n <= MaxPayload
	default:
		return false
	}
}

// Packet is a sealed packet in the clear.
type Packet struct {
	Type     PacketType
	Sequence uint64
	Body     []byte
}

// Codec seals and opens the packets of one side of a connection, and keeps its
// replay window.
type Codec struct {
	sealer, opener *crypto.AEAD
	window         *transport.ReplayWindow
	server         bool
	ad             [len(version) + 8 + 1]byte // ends in the prefix of the packet at hand
}

// NewClientCodec returns the client's Codec for the keys in terms.
func NewClientCodec(protocolID uint64, terms *Terms) *Codec {
	c := &Codec{
		sealer: crypto.NewAEAD(crypto.ChaCha20Poly1305, terms.ClientToServer),
		opener: crypto.NewAEAD(crypto.ChaCha20Poly1305, terms.ServerToClient),
		window: transport.NewReplayWindow(replayWindow),
	}
	le.PutUint64(c.ad[copy(c.ad[:], version):], protocolID)
	return c
}

// NewServerCodec returns the server's Codec for the keys in terms.
func NewServerCodec(protocolID uint64, terms *Terms) *Codec {
	c := NewClientCodec(protocolID, terms)
	c.sealer, c.opener = c.opener, c.sealer
	c.server = true
	return c
}

// Seal appends p to dst as it is. The caller must never repeat a sequence number.
func (c *Codec) Seal(dst []byte, p Packet) []byte {
	width := max(1, (bits.Len64(p.Sequence)+7)/8)
	prefix := byte(width)<<4 | byte(p.Type)
	dst = append(slices.Grow(dst, maxOverhead+len(p.Body)), prefix)
	dst = le.AppendUint64(dst, p.Sequence)[:len(dst)+width]
	return c.sealer.Seal(dst, p.Sequence, p.Body, c.adFor(prefix))
}

// Open checks a datagram as "Reading Encrypted Packets" says, and decrypts it in
// place. It may overwrite one that it refuses.
func (c *Codec) Open(datagram []byte) (Packet, error) {
	if len(datagram) == 0 {
		return Packet{}, errSize
	}
	prefix := datagram[0]
	p, width := Packet{Type: PacketType(prefix & 0xf)}, int(prefix>>4)
	if !c.reads(p.Type) {
		return Packet{}, errType
	}
	if width < 1 || width > 8 || !p.Type.fits(len(datagram)-1-width-crypto.TagSize) {
		return Packet{}, errSize
	}
	p.Sequence = le.Uint64(datagram[1:]) << (64 - 8*width) >> (64 - 8*width)

	// Handshake packets count from 2^63, and would push all others out of the window.
	windowed := p.Type >= TypeKeepAlive
	if windowed && !c.window.Check(p.Sequence) {
		return Packet{}, errReplay
	}
	sealed := datagram[1+width:]
	var err error
	p.Body, err = c.opener.Open(sealed[:0], p.Sequence, sealed, c.adFor(prefix))
	if err != nil {
		return Packet{}, err
	}
	if windowed {
		c.window.Commit(p.Sequence)
	}
	return p, nil
}

func (c *Codec) reads(t PacketType) bool {
	switch t {
	case TypeDenied, TypeChallenge:
		return !c.server
	case TypeResponse:
		return c.server
	default:
		return TypeKeepAlive <= t && t <= TypeDisconnect
	}
}

func (c *Codec) adFor(prefix byte) []byte {
	c.ad[len(c.ad)-1] = prefix
	return c.ad[:]
}
