package wire

import (
	"encoding/binary"
	"strconv"
)

// Type is the first byte of a datagram (§3).
type Type uint8

// The packet types.
const (
	TypeInit Type = iota + 1
	TypeResponse
	TypeCookieReply
	TypeData
	TypeDisconnect
	TypeKeepalive
	TypeFragment
)

// Sizes in bytes (§12).
const (
	InitSize        = 148
	ResponseSize    = 92       // with no payload, as in v1
	MaxResponseSize = InitSize // a larger answer would amplify forged inits
	CookieReplySize = 64
	HeaderSize      = 16 // of types 4 to 7
	TagSize         = 16 // of the AEAD
	MACSize         = 16
)

// packetTypes gives each type's name in §3 and its sizes; max 0 is no limit.
var packetTypes = [...]struct {
	name     string
	min, max int
}{
	TypeInit:        {"HandshakeInit", InitSize, InitSize},
	TypeResponse:    {"HandshakeResp", ResponseSize, MaxResponseSize},
	TypeCookieReply: {"CookieReply", CookieReplySize, CookieReplySize},
	TypeData:        {"Data", HeaderSize + TagSize, 0},
	TypeDisconnect:  {"Disconnect", HeaderSize + TagSize, HeaderSize + TagSize},
	TypeKeepalive:   {"Keepalive", HeaderSize + TagSize, HeaderSize + TagSize},
	TypeFragment:    {"DataFragment", HeaderSize + FragmentHeaderSize + TagSize, 0},
}

func (t Type) known() bool { return t >= TypeInit && t <= TypeFragment }

// String returns the type's name in §3.
func (t Type) String() string {
	if !t.known() {
		return "Type(" + strconv.Itoa(int(t)) + ")"
	}
	return packetTypes[t].name
}

// Classify returns a datagram's type, having checked that its size suits it.
func Classify(packet []byte) (Type, error) {
	if len(packet) == 0 {
		return 0, errPacketSize
	}
	t := Type(packet[0])
	if !t.known() {
		return 0, errUnknownType
	}
	if size := &packetTypes[t]; len(packet) < size.min || size.max != 0 && len(packet) > size.max {
		return 0, errPacketSize
	}
	return t, nil
}

// Header is the clear part of a Data, Disconnect, Keepalive or DataFragment
// packet (§4.4 to §4.7). The ciphertext follows at [HeaderSize].
type Header struct {
	Type     Type
	Receiver uint32 // the recipient's session index
	Counter  uint64 // the AEAD's nonce
}

// ParseHeader reads the header of a whole packet of type 4 to 7, having
// checked the packet's size.
func ParseHeader(packet []byte) (Header, error) {
	t, err := Classify(packet)
	if err != nil {
		return Header{}, err
	}
	if t < TypeData {
		return Header{}, errWrongType
	}
	return Header{
		Type:     t,
		Receiver: binary.LittleEndian.Uint32(packet[4:]),
		Counter:  binary.LittleEndian.Uint64(packet[8:]),
	}, nil
}

// Put writes h to the first [HeaderSize] bytes of dst, which must exist.
func (h Header) Put(dst []byte) {
	_ = dst[HeaderSize-1]
	binary.LittleEndian.PutUint32(dst, uint32(h.Type)) // and three reserved bytes
	binary.LittleEndian.PutUint32(dst[4:], h.Receiver)
	binary.LittleEndian.PutUint64(dst[8:], h.Counter)
}
