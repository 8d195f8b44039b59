package channel

import "encoding/binary"

// An Endpoint's packet starts with a header of four bytes, which is a little-endian number.
// Its lowest bit says that the packet is a fragment. The other 31 are the lowest bits of the
// packet number, which counts from 0 in each direction.
const (
	headerSize  = 4
	numberCycle = 1 << 31
)

type header struct {
	number   uint64
	fragment bool
}

func (h header) put(dst []byte) {
	word := uint32(h.number << 1)
	if h.fragment {
		word |= 1
	}
	binary.LittleEndian.PutUint32(dst, word)
}

// parseHeader splits a packet, and reports false if it has no body. Of the numbers that have
// the header's bits, it takes the nearest to the expected one (RFC 9000 appendix A.3), and
// reports false if that would lie before the first.
func parseHeader(packet []byte, expected uint64) (h header, body []byte, ok bool) {
	if len(packet) <= headerSize {
		return header{}, nil, false
	}
	word := binary.LittleEndian.Uint32(packet)
	ahead := (uint64(word>>1) - expected) % numberCycle
	h = header{number: expected + ahead, fragment: word&1 != 0}
	if ahead > numberCycle/2 {
		if h.number < numberCycle {
			return header{}, nil, false
		}
		h.number -= numberCycle
	}
	return h, packet[headerSize:], true
}
