package reassembly

import (
	"encoding/binary"
	"iter"
	"sync"
	"time"
	"unsafe"

	"github.com/wiresocket-go/stack/wire"
)

const (
	maxPageSize     = 16 << 10
	pieceHeaderSize = 4    // the fragment's index and the piece's length
	seenBlockBits   = 4096 // fragments that one block of the bitmap covers

	partialOverhead = int(unsafe.Sizeof(partial{}))
)

var partialPool = sync.Pool{New: func() any { return new(partial) }}

// partial is a frame that lacks some fragments.
//
// A fragment's place in the frame is known only when all before it have come,
// as their sizes may differ (§9.2). So fragments go into a log, in the order
// of arrival, and are put in order once, at the end. The log is a list of
// pages that grow with it; a fragment that meets a page's end is cut in pieces.
// Nothing is allocated on the word of the fragment count.
type partial struct {
	older  *partial      // the next in the Reassembler's list
	active time.Duration // when a fragment last came
	latest uint64        // the Reassembler's count of fragments at that time
	opened uint64        // and when the first one came

	first, last *buffer // pages
	seen        [wire.MaxFragments/seenBlockBits + 1]*buffer

	size     int // of the data
	held     int // of the memory
	smallest int // fragment so far, the frame's last one apart

	id           uint32
	count, have  uint16
	haveEnd      bool // whether the frame's last fragment has come
	previousFate fate // of a frame with this id
}

func (p *partial) free() {
	p.first.free()
	for _, block := range p.seen {
		block.free()
	}
	*p = partial{}
	partialPool.Put(p)
}

func (p *partial) has(index uint16) bool {
	block := p.seen[index/seenBlockBits]
	return block != nil && block.b[index%seenBlockBits/8]>>(index%8)&1 != 0
}

func (p *partial) seenBlockSize() int { return (min(int(p.count), seenBlockBits) + 7) / 8 }

// smallestWith returns what p.smallest becomes with one more fragment of n bytes.
func (p *partial) smallestWith(index uint16, n int) int {
	switch {
	case index == p.count-1:
		return p.smallest
	case p.have == 0 || p.have == 1 && p.haveEnd:
		return n
	}
	return min(p.smallest, n)
}

// projectedSize returns the least size of the frame, given one more fragment
// of n bytes. Senders cut evenly (§9.1), so each missing fragment but the
// frame's last is taken to be no smaller than the smallest so far.
func (p *partial) projectedSize(index uint16, n int) int64 {
	missing := int64(p.count - p.have - 1)
	if !p.haveEnd && index != p.count-1 {
		missing--
	}
	return int64(p.size) + int64(n) + missing*int64(p.smallestWith(index, n))
}

// room returns how much data a piece in the last page could hold.
func (p *partial) room() int {
	if p.last == nil {
		return 0
	}
	return max(cap(p.last.b)-len(p.last.b)-pieceHeaderSize, 0)
}

// pageSize returns the size of the page that is added for n more bytes.
func (p *partial) pageSize(n int) int {
	return bufferSize(min(max(p.size, n+pieceHeaderSize), maxPageSize))
}

// cost returns by how much add would raise p.held.
func (p *partial) cost(index uint16, n int) int {
	cost := 0
	if p.have == 0 {
		cost += partialOverhead
	}
	if p.seen[index/seenBlockBits] == nil {
		cost += bufferOverhead + bufferSize(p.seenBlockSize())
	}
	for n -= p.room(); n > 0; {
		page := p.pageSize(n)
		cost += bufferOverhead + page
		n -= page - pieceHeaderSize
	}
	return cost
}

// add stores a fragment that p does not have.
func (p *partial) add(index uint16, data []byte) {
	block := &p.seen[index/seenBlockBits]
	if *block == nil {
		*block = getZeroedBuffer(p.seenBlockSize())
	}
	(*block).b[index%seenBlockBits/8] |= 1 << (index % 8)

	for rest := data; len(rest) > 0; {
		if p.room() == 0 {
			p.addPage(p.pageSize(len(rest)))
		}
		n := min(len(rest), p.room())
		page := p.last
		page.b = binary.LittleEndian.AppendUint16(page.b, index)
		page.b = binary.LittleEndian.AppendUint16(page.b, uint16(n))
		page.b = append(page.b, rest[:n]...)
		rest = rest[n:]
	}

	p.smallest = p.smallestWith(index, len(data))
	p.haveEnd = p.haveEnd || index == p.count-1
	p.size += len(data)
	p.have++
}

func (p *partial) addPage(size int) {
	page := getBuffer(size)
	page.b = page.b[:0]
	if p.last == nil {
		p.first = page
	} else {
		p.last.next = page
	}
	p.last = page
}

// pieces yields the log: each piece, with its fragment's index.
func (p *partial) pieces() iter.Seq2[int, []byte] {
	return func(yield func(int, []byte) bool) {
		for page := p.first; page != nil; page = page.next {
			for b := page.b; len(b) > 0; {
				end := pieceHeaderSize + int(binary.LittleEndian.Uint16(b[2:]))
				if !yield(int(binary.LittleEndian.Uint16(b)), b[pieceHeaderSize:end]) {
					return
				}
				b = b[end:]
			}
		}
	}
}

// assemble returns the frame. It is a counting sort of the log by index.
func (p *partial) assemble() *buffer {
	scratch := getZeroedBuffer(4 * int(p.count))
	defer scratch.free()
	offsets := uint32s(scratch.b)

	for index, piece := range p.pieces() {
		offsets.set(index, offsets.at(index)+len(piece))
	}
	for index, offset := 0, 0; index < int(p.count); index++ {
		size := offsets.at(index)
		offsets.set(index, offset)
		offset += size
	}

	frame := getBuffer(p.size)
	for index, piece := range p.pieces() {
		offset := offsets.at(index)
		offsets.set(index, offset+copy(frame.b[offset:], piece))
	}
	return frame
}

// uint32s is a table of numbers in pooled bytes.
type uint32s []byte

func (t uint32s) at(i int) int { return int(binary.LittleEndian.Uint32(t[4*i:])) }
func (t uint32s) set(i, v int) { binary.LittleEndian.PutUint32(t[4*i:], uint32(v)) }
