package state

import (
	"math/bits"
	"sync"
)

const (
	// A Bytes holds up to tinySize bytes in itself, and up to 1<<maxSmallBits in one slice.
	tinySize     = 128
	maxSmallBits = 12
	// bulkWrite is the size from which a write is taken for a part of a transfer.
	bulkWrite = 1 << 10
	// keptSlots is the longest table of pages that an empty Bytes keeps.
	keptSlots = 1 << 10
)

// smallPools holds values of *[]byte, by the logarithm of their length.
var smallPools [maxSmallBits + 1]sync.Pool

// Bytes holds a part of an endless byte stream, by offset, and may have gaps. A few bytes
// take a small slice and not a page, so that many streams can each hold some.
type Bytes struct {
	start, end uint64

	// Unless paged is set, the bytes from base on are in small or, if that is nil, in tiny.
	base  uint64
	tiny  [tinySize]byte
	small *[]byte
	pages buffer
	paged bool
}

// Total returns all the bytes that have been allocated.
func (u *Usage) Total() int { return u.Bytes + u.tables }

// Init makes b, which is new or has been freed, begin at start and count its memory in held.
func (b *Bytes) Init(held *Usage, start uint64) {
	b.start = start
	b.end = start
	b.base = start
	held.Bytes += tinySize
	b.pages.held = held
	held.tables += len(b.pages.table) * (bits.UintSize / 8)
}

// Write stores p at off, which is not below the start.
func (b *Bytes) Write(off uint64, p []byte) {
	end := max(b.end, off+uint64(len(p)))
	switch {
	case b.paged:
	case end-b.start > 1<<maxSmallBits || len(p) >= bulkWrite && b.start >= pageSize:
		b.moveToPages()
	case end-b.start > uint64(len(b.flat())):
		b.moveToSmall(end - b.start)
	case end-b.base > uint64(len(b.flat())):
		copy(b.flat(), b.smallContent())
		b.base = b.start
	}
	b.end = end
	if b.paged {
		b.pages.write(off, p)
	} else {
		copy(b.flat()[off-b.base:], p)
	}
}

// Read fills p with the bytes from off, which have been written.
func (b *Bytes) Read(p []byte, off uint64) {
	if b.paged {
		b.pages.read(p, off)
	} else {
		copy(p, b.flat()[off-b.base:])
	}
}

// Release gives up the bytes below start.
func (b *Bytes) Release(start uint64) {
	b.start = start
	if b.paged {
		b.pages.release(start, b.end)
	}
}

// Free gives up all bytes. b needs an Init before its next use.
func (b *Bytes) Free() {
	b.freeSmall()
	if b.paged {
		b.pages.free(b.pages.first, b.end/pageSize+1)
		b.paged = false
	}
	b.pages.held.tables -= len(b.pages.table) * (bits.UintSize / 8)
	b.pages.held.Bytes -= tinySize
	b.pages.held = nil
	if len(b.pages.table) > keptSlots {
		b.pages.table = nil
	}
}

func (b *Bytes) flat() []byte {
	if b.small == nil {
		return b.tiny[:]
	}
	return *b.small
}

func (b *Bytes) smallContent() []byte { return b.flat()[b.start-b.base : b.end-b.base] }

func (b *Bytes) moveToPages() {
	b.paged = true
	b.pages.first = b.start / pageSize
	b.pages.write(b.start, b.smallContent())
	b.freeSmall()
}

func (b *Bytes) moveToSmall(size uint64) {
	class := bits.Len64(size - 1)
	small, ok := smallPools[class].Get().(*[]byte)
	if !ok {
		small = new([]byte)
		*small = make([]byte, 1<<class)
	}
	copy(*small, b.smallContent())
	b.freeSmall()
	b.small = small
	b.base = b.start
	b.pages.held.Bytes += len(*small)
}

func (b *Bytes) freeSmall() {
	if b.small != nil {
		b.pages.held.Bytes -= len(*b.small)
		smallPools[bits.Len(uint(len(*b.small)-1))].Put(b.small)
		b.small = nil
	}
}
