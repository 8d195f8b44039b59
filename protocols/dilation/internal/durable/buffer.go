package durable

import "sync"

type chunk struct {
	data       [16<<10 - 32]byte // sized so that a chunk fills one size class of the allocator
	start, end int
	next       *chunk
}

var chunks = sync.Pool{New: func() any { return new(chunk) }}

// Buffer is a queue of received bytes, whose memory follows its length however
// small the writes are. The zero value is ready.
type Buffer struct {
	first      []byte // precedes the chunks, so that a few bytes do not need a whole chunk
	head, tail *chunk
	size       int
}

// Len returns the number of bytes queued.
func (b *Buffer) Len() int { return b.size }

// Put queues a copy of p.
func (b *Buffer) Put(p []byte) {
	b.size += len(p)
	if b.head == nil && b.size < len(chunk{}.data)/2 {
		b.first = append(b.first, p...)
		return
	}
	for len(p) > 0 {
		if b.head == nil {
			b.head = chunks.Get().(*chunk)
			b.tail = b.head
		} else if b.tail.end == len(b.tail.data) {
			b.tail.next = chunks.Get().(*chunk)
			b.tail = b.tail.next
		}
		n := copy(b.tail.data[b.tail.end:], p)
		b.tail.end += n
		p = p[n:]
	}
}

// Take moves the oldest bytes to p, and returns their number.
func (b *Buffer) Take(p []byte) (n int) {
	n = copy(p, b.first)
	b.first = b.first[n:]
	if len(b.first) == 0 {
		b.first = nil
	}
	for b.head != nil && n < len(p) {
		c := b.head
		copied := copy(p[n:], c.data[c.start:c.end])
		n += copied
		c.start += copied
		if c.start == c.end {
			b.head = c.next
			c.start = 0
			c.end = 0
			c.next = nil
			chunks.Put(c)
		}
	}
	b.size -= n
	if b.size == 0 {
		b.tail = nil // the last chunk has gone back to the pool
	}
	return n
}
