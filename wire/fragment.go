package wire

import "encoding/binary"

// Limits of fragmentation (§4.7).
const (
	FragmentHeaderSize = 8
	MaxFragments       = 65535 // the most that one frame can have
)

// FragmentHeader starts the plaintext of a DataFragment packet (§4.7).
type FragmentHeader struct {
	FrameID      uint32
	Index, Count uint16
}

// ParseFragment splits a DataFragment's plaintext into its header and a view
// of its data, which may be empty. It checks that Index is below Count.
func ParseFragment(plaintext []byte) (h FragmentHeader, data []byte, err error) {
	if len(plaintext) < FragmentHeaderSize {
		return FragmentHeader{}, nil, errFragmentSize
	}
	h = FragmentHeader{
		FrameID: binary.LittleEndian.Uint32(plaintext),
		Index:   binary.LittleEndian.Uint16(plaintext[4:]),
		Count:   binary.LittleEndian.Uint16(plaintext[6:]),
	}
	if h.Index >= h.Count {
		return FragmentHeader{}, nil, errFragmentIndex
	}
	return h, plaintext[FragmentHeaderSize:], nil
}

// Put writes h to the first [FragmentHeaderSize] bytes of dst, which must exist.
func (h FragmentHeader) Put(dst []byte) {
	_ = dst[FragmentHeaderSize-1]
	binary.LittleEndian.PutUint32(dst, h.FrameID)
	binary.LittleEndian.PutUint16(dst[4:], h.Index)
	binary.LittleEndian.PutUint16(dst[6:], h.Count)
}
