package reliability

import "math"

// safeDatagram is a size that any path carries.
const safeDatagram = 512

// manyLost is how many large datagrams in a row are worth a check of the packet size.
const manyLost = 3

// blackHole gathers evidence that the path drops large datagrams only.
type blackHole struct {
	count    int
	smallest uint16 // of the large datagrams lost; 0 if none
	largest  uint16 // of those lost since one as large arrived; it outlasts count
	passed   uint16 // the largest datagram in the last ACK
	packets  uint8  // how many large ones are lost, up to manyLost
	counted  bool   // whether that ACK is in count
}

// arrived notes an ACK, and the largest datagram that it newly covers.
func (b *blackHole) arrived(size uint16) {
	if size >= b.smallest {
		*b = blackHole{largest: b.largest}
	}
	if size >= b.largest {
		b.largest = 0
	}
	b.passed = size
	b.counted = false
}

// lost notes a lost datagram, on a path whose full ones have packetSize.
func (b *blackHole) lost(size uint16, packetSize int) {
	small := safeDatagram
	if packetSize <= safeDatagram {
		small = packetSize / 2
	}
	if int(size) <= max(small, int(b.passed)) {
		return
	}
	if b.smallest == 0 || size < b.smallest {
		b.smallest = size
	}
	b.largest = max(b.largest, size)
	b.packets = min(b.packets+1, manyLost)
	if !b.counted {
		b.count++
		b.counted = true
	}
}

// largestDatagram returns the size that a packet's fate is evidence for. A probe's is evidence
// for its [SizeDiscovery] alone. All parts of a packet but the last are full.
func (p *Path) largestDatagram(s *sentPacket) uint16 {
	switch {
	case s.sizeProbe:
		return 0
	case s.size > uint32(s.datagram):
		return max(s.datagram, uint16(min(p.packetSize, int(s.size), math.MaxUint16)))
	default:
		return s.datagram
	}
}

// BlackHole returns how many ACKs have shown datagrams of over 512 bytes lost
// while smaller ones arrived, since one as large as those last got through.
// With a packet size of 512 or less, those of over half that size count.
// A count that keeps rising means that the packet size is too large for the path.
func (p *Path) BlackHole() int { return p.blackHole.count }
