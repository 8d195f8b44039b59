package transport

import (
	"math"

	"github.com/wiresocket-go/stack/wire"
)

// DefaultMaxPacketSize is the UDP payload that every IPv6 path carries (§9.1).
const DefaultMaxPacketSize = 1232

const fragmentOverhead = wire.HeaderSize + wire.FragmentHeaderSize + wire.TagSize

// Fragmenter says where to cut frames for one packet size (§9). It keeps no
// frame, so a sender can take fragments from its own storage, in any order.
type Fragmenter struct {
	payload int
}

// NewFragmenter returns a Fragmenter for packets of up to maxPacketSize bytes;
// 0 means [DefaultMaxPacketSize]. It panics if that leaves no room for data,
// of which a fragment holds 40 bytes less.
func NewFragmenter(maxPacketSize int) Fragmenter {
	if maxPacketSize == 0 {
		maxPacketSize = DefaultMaxPacketSize
	}
	if maxPacketSize <= fragmentOverhead {
		panic("transport: packet size leaves no room for a fragment's data")
	}
	return Fragmenter{payload: maxPacketSize - fragmentOverhead}
}

// PayloadSize returns how much of a frame each fragment but the last holds.
// It is also the largest frame that goes as one Data packet.
func (f Fragmenter) PayloadSize() int { return f.payload }

// MaxFrameSize returns the largest frame that can be sent.
func (f Fragmenter) MaxFrameSize() int {
	if f.payload > math.MaxInt/wire.MaxFragments {
		return math.MaxInt
	}
	return f.payload * wire.MaxFragments
}

// Count returns how many fragments a frame needs: 0 if it goes as one Data
// packet, and more than [wire.MaxFragments] if it is too large to send.
func (f Fragmenter) Count(frameLen int) int {
	if frameLen <= f.payload {
		return 0
	}
	return (frameLen-1)/f.payload + 1
}

// Header returns the header of the fragment that starts at offset, a multiple
// of PayloadSize. It panics if there is no such fragment, or if frameLen
// exceeds MaxFrameSize.
func (f Fragmenter) Header(frameID uint32, offset, frameLen int) wire.FragmentHeader {
	if offset < 0 || offset >= frameLen || offset%f.payload != 0 || frameLen > f.MaxFrameSize() {
		panic("transport: no such fragment")
	}
	return wire.FragmentHeader{
		FrameID: frameID,
		Index:   uint16(offset / f.payload),
		Count:   uint16(max(f.Count(frameLen), 1)),
	}
}

// Append appends the plaintext of fragment i of frame: its header, then its
// data. It panics as Header does.
func (f Fragmenter) Append(dst []byte, frameID uint32, frame []byte, i int) []byte {
	var header [wire.FragmentHeaderSize]byte
	offset := i * f.payload
	f.Header(frameID, offset, len(frame)).Put(header[:])
	data := frame[offset:]
	return append(append(dst, header[:]...), data[:min(len(data), f.payload)]...)
}
