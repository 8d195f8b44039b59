package core

// queue holds byte strings end to end, each with a label, first in first out. It
// allocates only to grow.
type queue[T any] struct {
	items []queued[T]
	data  []byte
	first int // in items
	start int // of the first item, in data
}

type queued[T any] struct {
	label T
	size  int
}

func (q *queue[T]) len() int   { return len(q.items) - q.first }
func (q *queue[T]) bytes() int { return len(q.data) - q.start }

func (q *queue[T]) push(label T, b []byte) { q.commit(label, append(q.data, b...)) }

// commit adds the item that the caller has appended to q.data.
func (q *queue[T]) commit(label T, grown []byte) {
	q.items, q.data = append(q.items, queued[T]{label, len(grown) - len(q.data)}), grown
}

// peek returns the first item, whose bytes are valid until the queue changes.
func (q *queue[T]) peek() (T, []byte) {
	item := &q.items[q.first]
	return item.label, q.data[q.start : q.start+item.size]
}

// drop removes the first item. The rest move down once they are the smaller part.
func (q *queue[T]) drop() {
	q.start += q.items[q.first].size
	if q.first++; q.first < q.len() {
		return
	}
	n := copy(q.items, q.items[q.first:])
	clear(q.items[n:])
	q.items, q.first = q.items[:n], 0
	q.data, q.start = q.data[:copy(q.data, q.data[q.start:])], 0
}
