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

// duplicateWindow is how far behind the highest packet number a packet is still taken.
const duplicateWindow = 4096

// A duplicateFilter remembers which of the latest packet numbers have arrived.
type duplicateFilter struct {
	next uint64                       // one past the highest
	seen [duplicateWindow / 64]uint64 // number n has the bit n mod duplicateWindow
}

func (f *duplicateFilter) bit(number uint64) (word *uint64, mask uint64) {
	return &f.seen[number%duplicateWindow/64], 1 << (number % 64)
}

// has reports whether a packet has arrived before, or is too old to tell.
func (f *duplicateFilter) has(number uint64) bool {
	word, mask := f.bit(number)
	return number < f.next && (f.next-number > duplicateWindow || *word&mask != 0)
}

// add notes a packet for which has is false.
func (f *duplicateFilter) add(number uint64) {
	for skipped := f.next; skipped < min(number, f.next+duplicateWindow); skipped++ {
		word, mask := f.bit(skipped)
		*word &^= mask
	}
	word, mask := f.bit(number)
	*word |= mask
	f.next = max(f.next, number+1)
}
