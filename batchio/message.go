package batchio

import (
	"iter"
	"net/netip"
)

// What Linux takes in one segmented send; see udp(7).
const (
	maxSegments  = 64
	maxTrainSize = 65507
)

// A Message is one datagram, or a train of them to or from one peer.
type Message struct {
	// Data holds the datagrams, end to end.
	Data []byte
	// SegmentSize is the size of each datagram but the last, which may be
	// shorter. Zero means that Data is one datagram.
	SegmentSize int
	// Addr is the peer. In a received message it is never IPv4-mapped.
	Addr netip.AddrPort
	// Local is our address, on a wildcard socket: the one that the peer dialled,
	// and the one to reply from. Zero leaves the choice to the system.
	Local netip.Addr
	// ECN is the field that all the datagrams arrived with, or are to leave with. A Conn
	// that cannot read or set it takes it as [NotECT]. Clear it in a message that is
	// echoed, unless its sender is going to hear of the marks.
	ECN ECN
}

// Datagrams yields each datagram of m, as a slice of m.Data with no spare
// capacity. A message without data is one empty datagram.
func (m *Message) Datagrams() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		rest, size := m.Data, m.segment()
		for {
			n := min(size, len(rest))
			if !yield(rest[:n:n]) || n == len(rest) {
				return
			}
			rest = rest[n:]
		}
	}
}

// TrainSize returns how many bytes of m go into each segmented send but the last: as many
// datagrams as Linux takes at once, which is up to 64 within 65,507 bytes, and at least one.
func (m *Message) TrainSize() int {
	size := m.segment()
	if size == len(m.Data) {
		return size
	}
	return size * max(1, min(maxSegments, maxTrainSize/size))
}

// segment returns the size of m's first datagram.
func (m *Message) segment() int {
	if m.SegmentSize <= 0 {
		return len(m.Data)
	}
	return min(m.SegmentSize, len(m.Data))
}

// count returns the number of datagrams in m.
func (m *Message) count() int {
	size := m.segment()
	if size == len(m.Data) {
		return 1
	}
	return (len(m.Data)-1)/size + 1
}
