package drive

// keptBytes is the most memory that a [Queue] keeps without using it.
const keptBytes = 4 << 20

// Queue holds byte strings end to end, each with a label, first in first out. It
// allocates only to grow, and its user bounds it. The zero value is empty.
type Queue[T any] struct {
	items []queued[T]
	data  []byte
	first int // in items
	start int // of the first item, in data
}

type queued[T any] struct {
	label T
	size  int
}

// Len returns the number of items.
func (q *Queue[T]) Len() int { return len(q.items) - q.first }

// Size returns the number of bytes in them.
func (q *Queue[T]) Size() int { return len(q.data) - q.start }

// Push adds a copy of b.
func (q *Queue[T]) Push(label T, b []byte) {
	q.Append(label, func(dst []byte) []byte { return append(dst, b...) })
}

// Append adds what write appends to dst, which spares a copy.
func (q *Queue[T]) Append(label T, write func(dst []byte) []byte) {
	grown := write(q.data)
	q.items = append(q.items, queued[T]{label, len(grown) - len(q.data)})
	q.data = grown
}

// Peek returns the first item, which must exist. Its bytes are valid until the
// queue changes.
func (q *Queue[T]) Peek() (T, []byte) {
	item := &q.items[q.first]
	end := q.start + item.size
	return item.label, q.data[q.start:end:end]
}

// Drop removes the first item, which must exist.
func (q *Queue[T]) Drop() {
	q.start += q.items[q.first].size
	q.first++
	switch {
	case q.first < q.Len(): // the rest move down once they are the smaller part
	case q.Len() == 0 && cap(q.data) > keptBytes && len(q.data) < cap(q.data)/16:
		*q = Queue[T]{} // the backlog that needed so much is over
	default:
		n := copy(q.items, q.items[q.first:])
		clear(q.items[n:])
		q.items = q.items[:n]
		q.first = 0
		q.data = q.data[:copy(q.data, q.data[q.start:])]
		q.start = 0
	}
}
