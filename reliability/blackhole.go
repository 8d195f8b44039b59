package reliability

// safeDatagram is a size that any path carries.
const safeDatagram = 512

// blackHole gathers evidence that the path drops large datagrams only.
type blackHole struct {
	count    int
	smallest uint16 // of the large datagrams lost; 0 if none
	passed   uint16 // the largest datagram in the last ACK
	counted  bool   // whether that ACK is in count
}

// arrived notes an ACK, and the largest datagram that it newly covers.
func (b *blackHole) arrived(size uint16) {
	if size >= b.smallest {
		*b = blackHole{}
	}
	b.passed = size
	b.counted = false
}

func (b *blackHole) lost(size uint16) {
	if size <= max(safeDatagram, b.passed) {
		return
	}
	if b.smallest == 0 || size < b.smallest {
		b.smallest = size
	}
	if !b.counted {
		b.count++
		b.counted = true
	}
}

// BlackHole returns how many ACKs have shown datagrams of over 512 bytes lost
// while smaller ones arrived, since one as large as those last got through.
// A count that keeps rising means that the packet size is too large for the path.
func (p *Path) BlackHole() int { return p.blackHole.count }
