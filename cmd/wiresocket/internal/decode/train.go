package decode

import (
	"bytes"
	"encoding/binary"

	"github.com/wiresocket-go/stack/wire"
)

// minPacket is the size of the smallest packet.
const minPacket = wire.HeaderSize + wire.TagSize

// startsLikePacket reports whether b starts with a known type, and reserved bytes of zero.
func startsLikePacket(b []byte) bool {
	if len(b) < 4 {
		return false
	}
	start := binary.LittleEndian.Uint32(b)
	return start >= uint32(wire.TypeInit) && start <= uint32(wire.TypeFragment)
}

// splitTrain returns the packets of a datagram. One that was captured before segmentation (GSO)
// or after coalescing (GRO) holds several of one size, of which the last may be shorter.
// A capture does not record that size, so it is taken from where the second header lies.
func splitTrain(whole segment) []segment {
	size := segmentSize(whole)
	var train []segment
	for len(whole.data) > size {
		train = append(train, segment{data: whole.data[:size], size: size})
		whole = segment{data: whole.data[size:], size: whole.size - size}
	}
	return append(train, whole)
}

func segmentSize(whole segment) int {
	b := whole.data
	for size := minPacket; size+wire.HeaderSize <= len(b) && size+minPacket <= whole.size; size++ {
		if !follows(b, b[size:], min(size, whole.size-size)) {
			continue
		}
		if _, err := wire.Classify(b[:size]); err == nil {
			return size
		}
	}
	return whole.size
}

// follows reports whether next starts with the header of a packet of this size, in a train that
// starts with first. Random bytes pass for a sealed packet's less than once in 2^50 times.
func follows(first, next []byte, size int) bool {
	switch typ := wire.Type(next[0]); {
	case typ < wire.TypeInit || typ > wire.TypeFragment:
		return false
	case bytes.Count(next[1:wire.HeaderSize], []byte{0}) == wire.HeaderSize-1: // the end of a MAC1, and an empty MAC2
		return false
	case typ < wire.TypeData:
		if size > wire.InitSize || !startsLikePacket(next) { // no packet of the handshake is larger
			return false
		}
		_, err := wire.Classify(padded(segment{data: next[:1], size: size}))
		return err == nil
	}
	counter := binary.LittleEndian.Uint64(next[8:])
	sameSession := wire.Type(first[0]) >= wire.TypeData && bytes.Equal(first[4:8], next[4:8]) && counter-binary.LittleEndian.Uint64(first[8:]) < 1<<16
	return sameSession || startsLikePacket(next) && counter < 1<<32
}

// padded returns a segment's bytes, with zeros for those that were not captured.
func padded(s segment) []byte {
	if len(s.data) == s.size {
		return s.data
	}
	b := make([]byte, s.size)
	copy(b, s.data)
	return b
}
