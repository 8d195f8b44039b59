package plain

// A ring is a first-in, first-out list that reuses its storage.
type ring[T any] struct {
	items    []T // its length is a power of two
	first, n int
}

func (r *ring[T]) at(i int) *T { return &r.items[(r.first+i)&(len(r.items)-1)] }

func (r *ring[T]) push(v T) { *r.grow() = v }

// grow adds an item, with a stale value, for the caller to fill.
func (r *ring[T]) grow() *T {
	if r.n == len(r.items) {
		items := make([]T, max(2, 2*r.n))
		copy(items[copy(items, r.items[r.first:]):], r.items[:r.first])
		r.items = items
		r.first = 0
	}
	r.n++
	return r.at(r.n - 1)
}

func (r *ring[T]) pop() {
	r.first = (r.first + 1) & (len(r.items) - 1)
	r.n--
}

// trim gives up the storage of an empty ring.
func (r *ring[T]) trim() {
	if r.n == 0 {
		*r = ring[T]{}
	}
}
