package core

import "sync"

// fifo is a queue whose items keep their numbers: it holds head up to tail.
type fifo[T any] struct {
	ring       []T // its length is a power of two
	head, tail uint64
}

// keptSlots is the largest ring that [fifo.trim] leaves to an empty queue.
const keptSlots = 16

func (q *fifo[T]) len() int          { return int(q.tail - q.head) }
func (q *fifo[T]) has(n uint64) bool { return q.head <= n && n < q.tail }
func (q *fifo[T]) at(n uint64) *T    { return &q.ring[n&uint64(len(q.ring)-1)] }
func (q *fifo[T]) first() *T         { return q.at(q.head) }

func (q *fifo[T]) push(item T) {
	if q.len() == len(q.ring) {
		old := *q
		q.ring = make([]T, max(4, 2*len(q.ring)))
		for n := q.head; n < q.tail; n++ {
			*q.at(n) = *old.at(n)
		}
	}
	*q.at(q.tail) = item
	q.tail++
}

func (q *fifo[T]) pop() (item T) {
	slot := q.first()
	item, *slot = *slot, item
	q.head++
	return item
}

// trim frees what a burst has left behind.
func (q *fifo[T]) trim() {
	if q.len() == 0 && len(q.ring) > keptSlots {
		q.ring = nil
	}
}

const pageSize = 8 << 10

type page [pageSize]byte

var pagePool = sync.Pool{New: func() any { return new(page) }}

// pages holds a part of a stream by offset, and no memory while that is empty.
type pages struct{ fifo[*page] }

func (b *pages) write(offset uint64, p []byte) {
	for len(p) > 0 {
		for b.tail <= offset/pageSize {
			b.push(nil)
		}
		slot := b.at(offset / pageSize)
		if *slot == nil {
			*slot = pagePool.Get().(*page)
		}
		n := copy((*slot)[offset%pageSize:], p)
		offset += uint64(n)
		p = p[n:]
	}
}

func (b *pages) read(offset uint64, p []byte) {
	for len(p) > 0 {
		n := copy(p, (*b.at(offset / pageSize))[offset%pageSize:])
		offset += uint64(n)
		p = p[n:]
	}
}

// keep frees the pages below start, or all if nothing lies from there to end.
func (b *pages) keep(start, end uint64) {
	for b.len() > 0 && (b.head < start/pageSize || start == end) {
		p := b.pop()
		if p != nil {
			pagePool.Put(p)
		}
	}
	if b.len() == 0 {
		b.head = start / pageSize
		b.tail = start / pageSize
	}
}
