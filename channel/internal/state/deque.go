package state

import "slices"

// keptItems is how many places an empty deque keeps.
const keptItems = 1 << 10

// A deque is a slice from whose front items can be dropped in amortized constant time.
type deque[T any] struct {
	items []T
	first int
}

func (d *deque[T]) all() []T { return d.items[d.first:] }
func (d *deque[T]) len() int { return len(d.items) - d.first }
func (d *deque[T]) push(v T) { d.items = append(d.items, v) }

// truncate keeps the first n items.
func (d *deque[T]) truncate(n int) { d.items = d.items[:d.first+n] }

// drop removes the first n items.
func (d *deque[T]) drop(n int) {
	d.first += n
	if d.first < d.len() { // the rest move down once they are the smaller part
		return
	}
	d.items = slices.Delete(d.items, 0, d.first)
	d.first = 0
	if len(d.items) == 0 && cap(d.items) > keptItems {
		d.items = nil
	}
}

// trim gives up the memory of an empty deque.
func (d *deque[T]) trim() {
	if d.len() == 0 {
		*d = deque[T]{}
	}
}
