package durable

import "sync"

type chunk struct {
	data       [16<<10 - 32]byte // with the rest, one size class of the allocator
	start, end int
	next       *chunk
}

var chunks = sync.Pool{New: func() any { return new(chunk) }}

// Buffer is a queue of received bytes, whose memory follows its length however
// small the writes are. The zero value is ready.
type Buffer struct {
	first      []byte // comes before the chunks, and spares a few bytes a whole one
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
	if b.first = b.first[n:]; len(b.first) == 0 {
		b.first = nil
	}
	for b.head != nil && n < len(p) {
		c := b.head
		copied := copy(p[n:], c.data[c.start:c.end])
		n += copied
		if c.start += copied; c.start == c.end {
			b.head = c.next
			c.start, c.end, c.next = 0, 0, nil
			chunks.Put(c)
		}
	}
	if b.size -= n; b.size == 0 {
		b.tail = nil // it is the pool's now
	}
	return n
}
