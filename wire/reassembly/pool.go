package reassembly

import (
	"math/bits"
	"sync"
	"unsafe"
)

// Buffers come in powers of two, from 64 bytes to 4 MiB. Larger ones are rare
// enough to allocate each time, and too costly to round up.
const (
	minBufferShift = 6
	maxBufferShift = 22

	bufferOverhead = int(unsafe.Sizeof(buffer{}))
)

// bufferPools serve every Reassembler, so that an idle one need keep nothing.
var bufferPools [maxBufferShift + 1]sync.Pool

// buffer is pooled memory, and a link for its owner's use.
type buffer struct {
	b    []byte
	next *buffer
}

func bufferShift(n int) int { return bits.Len(uint(max(n, 1<<minBufferShift) - 1)) }

// bufferSize returns the capacity of a pooled buffer of n bytes.
func bufferSize(n int) int { return 1 << bufferShift(n) }

// getBuffer returns n bytes, which may hold old data.
func getBuffer(n int) *buffer {
	shift := bufferShift(n)
	if shift > maxBufferShift {
		return &buffer{b: make([]byte, n)}
	}
	if buf, ok := bufferPools[shift].Get().(*buffer); ok {
		buf.b = buf.b[:n]
		return buf
	}
	return &buffer{b: make([]byte, n, 1<<shift)}
}

func getZeroedBuffer(n int) *buffer {
	buf := getBuffer(n)
	clear(buf.b)
	return buf
}

// free gives up buf, which may be nil, and all that is linked from it.
func (buf *buffer) free() {
	for buf != nil {
		next := buf.next
		buf.next = nil
		if shift := bufferShift(cap(buf.b)); shift <= maxBufferShift {
			bufferPools[shift].Put(buf)
		}
		buf = next
	}
}
