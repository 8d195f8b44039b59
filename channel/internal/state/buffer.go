package state

import (
	"math/bits"
	"sync"

	"github.com/wiresocket-go/stack/wire"
)

const pageSize = 8 << 10

type page [pageSize]byte

var pagePool = sync.Pool{New: func() any { return new(page) }}

// A buffer holds parts of an endless byte stream, by offset, in pooled pages.
// It allocates only the pages that are written to, and none while it is empty.
// Every queue of this package is a buffer of events in their encoding of §10.
type buffer struct {
	table []*page // a ring, indexed by page number; its length is a power of two
	first uint64  // the number of the lowest page that can be held
	held  *Usage
}

// Usage is the bytes that some buffers have allocated.
type Usage struct {
	Bytes  int
	tables int    // apart, since a table outlives its pages and so must block no event
	queued uint64 // the bytes of events that have been pushed on a queue, and are still there
}

// at returns the bytes from off to the end of its page, which must be held.
func (b *buffer) at(off uint64) []byte {
	p := b.table[off/pageSize&uint64(len(b.table)-1)]
	if p == nil { // the compiler's own check would load the page's first byte, which is seldom in the cache
		panic("channel: a page is missing")
	}
	return p[off%pageSize:]
}

// room is like at, but allocates the page.
func (b *buffer) room(off uint64) []byte {
	slot := b.slot(off / pageSize)
	if p := *slot; p != nil {
		return p[off%pageSize:]
	}
	*slot = pagePool.Get().(*page)
	b.held.Bytes += pageSize
	return b.at(off)
}

// slot returns the place of a page in the table, which it makes if need be.
func (b *buffer) slot(number uint64) **page {
	if number-b.first >= uint64(len(b.table)) {
		b.grow(number)
	}
	return &b.table[number&uint64(len(b.table)-1)]
}

// grow makes the table reach the page with this number.
func (b *buffer) grow(number uint64) { b.resize(1 << bits.Len64(number-b.first|1)) }

func (b *buffer) resize(slots int) {
	table := make([]*page, slots)
	for n := b.first; n < b.first+uint64(min(slots, len(b.table))); n++ {
		table[n&uint64(slots-1)] = b.table[n&uint64(len(b.table)-1)]
	}
	b.held.tables += (slots - len(b.table)) * (bits.UintSize / 8)
	b.table = table
}

func (b *buffer) write(off uint64, p []byte) {
	for len(p) > 0 {
		n := copy(b.room(off), p)
		off += uint64(n)
		p = p[n:]
	}
}

func (b *buffer) read(p []byte, off uint64) {
	for len(p) > 0 {
		n := copy(p, b.at(off))
		off += uint64(n)
		p = p[n:]
	}
}

// AppendTo appends the bytes from start to end to dst, which has room for them.
func (b *buffer) AppendTo(dst []byte, start, end uint64) []byte {
	all := dst[:len(dst)+int(end-start)]
	b.read(all[len(dst):], start)
	return all
}

// WriteEvent stores an event at off, and returns where it ends.
func (b *buffer) WriteEvent(off uint64, e wire.Event) uint64 {
	if room := b.room(off); len(room)-wire.MaxEventHeaderSize >= len(e.Payload) {
		return off + uint64(len(wire.AppendEvent(room[:0], e)))
	}
	var space [wire.MaxEventHeaderSize]byte
	header := wire.AppendEventHeader(space[:0], e.Type, len(e.Payload))
	b.write(off, header)
	b.write(off+uint64(len(header)), e.Payload)
	return off + uint64(len(header)+len(e.Payload))
}

// header is [wire.ParseEventHeader] for the bytes from off to end.
func (b *buffer) header(off, end uint64) (typ uint8, size, n int) {
	p, length := b.at(off), int(min(end-off, wire.MaxEventHeaderSize))
	if len(p) >= length {
		return wire.ParseEventHeader(p[:length])
	}
	var space [wire.MaxEventHeaderSize]byte
	b.read(space[:length], off)
	return wire.ParseEventHeader(space[:length])
}

// Skip returns the type and the end of the event at off, known to be valid.
func (b *buffer) Skip(off, end uint64) (typ uint8, next uint64) {
	typ, size, n := b.header(off, end)
	return typ, off + uint64(n+size)
}

// release frees what lies below start, given that nothing lies beyond end.
func (b *buffer) release(start, end uint64) {
	first := start / pageSize
	if start == end {
		b.free(b.first, first+1)
	} else if first > b.first {
		b.free(b.first, first)
	}
	b.first = first
}

// truncate frees the pages that lie wholly beyond end.
func (b *buffer) truncate(end uint64) {
	b.free((end+pageSize-1)/pageSize, b.first+uint64(len(b.table)))
}

func (b *buffer) free(from, to uint64) {
	for n := from; n < min(to, b.first+uint64(len(b.table))); n++ {
		if slot := &b.table[n&uint64(len(b.table)-1)]; *slot != nil {
			pagePool.Put(*slot)
			*slot = nil
			b.held.Bytes -= pageSize
		}
	}
}

// A Queue is a buffer of whole events, first in, first out.
type Queue struct {
	buffer
	Head, Tail uint64
}

// Size returns the bytes of the events.
func (q *Queue) Size() uint64 { return q.Tail - q.Head }

// span returns the bytes of the pages that hold the events.
func (q *Queue) span() int {
	if q.Size() == 0 {
		return 0
	}
	return int((q.Tail-1)/pageSize-q.Head/pageSize+1) * pageSize
}

// Push adds an event at the tail.
func (q *Queue) Push(e wire.Event) { q.extend(q.WriteEvent(q.Tail, e)) }

// extend adds the events that have been written from the tail up to end.
func (q *Queue) extend(end uint64) {
	q.held.queued += end - q.Tail
	q.Tail = end
}

// Advance removes all that lies below off.
func (q *Queue) Advance(off uint64) {
	q.held.queued -= off - q.Head
	q.Head = off
	q.release(off, q.Tail)
}

// clear empties the queue, and returns how many events it held.
func (q *Queue) clear() uint64 { return q.drop(q.Tail) }

// drop removes the events below end, and returns how many they were.
func (q *Queue) drop(end uint64) (events uint64) {
	for off := q.Head; off < end; events++ {
		_, off = q.Skip(off, end)
	}
	q.Advance(end)
	return events
}

// peek returns the first event, appending its payload to dst, and its end.
func (q *Queue) peek(dst []byte) (e wire.Event, next uint64) {
	first := q.at(q.Head)
	typ, size, n := wire.ParseEventHeader(first)
	if n > 0 && size <= min(len(first)-n, cap(dst)-len(dst)) { // it lies in one page, as most small events do
		return wire.Event{Type: typ, Payload: append(dst, first[n:n+size]...)}, q.Head + uint64(n+size)
	}
	typ, size, n = q.header(q.Head, q.Tail)
	start := q.Head + uint64(n)
	next = start + uint64(size)
	if cap(dst)-len(dst) < size {
		dst = append(make([]byte, 0, len(dst)+size), dst...)
	}
	return wire.Event{Type: typ, Payload: q.AppendTo(dst, start, next)}, next
}

// Fit returns the end of the most whole events that fit in room bytes.
func (q *Queue) Fit(room int) uint64 {
	if room < 0 {
		return q.Head
	}
	if q.Size() <= uint64(room) {
		return q.Tail
	}
	for end := q.Head; ; {
		_, next := q.Skip(end, q.Tail)
		if next-q.Head > uint64(room) {
			return end
		}
		end = next
	}
}
