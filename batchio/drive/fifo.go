package drive

// A boundedFIFO is a first-in, first-out queue that holds no memory while it is empty.
type boundedFIFO[T any] struct {
	items []T
	limit int
}

func (q *boundedFIFO[T]) len() int { return len(q.items) }

// push adds item, and reports false if the queue is full.
func (q *boundedFIFO[T]) push(item T) bool {
	if len(q.items) >= q.limit {
		return false
	}
	q.items = append(q.items, item)
	return true
}

// pop removes the oldest item, and reports whether there is one.
func (q *boundedFIFO[T]) pop() (item T, ok bool) {
	if len(q.items) == 0 {
		return item, false
	}
	item = q.items[0]
	clear(q.items[:1])
	q.items = q.items[1:]
	if len(q.items) == 0 {
		q.items = nil
	}
	return item, true
}
