package reliability

import (
	"math/bits"
	"sync"
)

// keptCap is the capacity that a slice may keep while it is empty. It spares
// request and response traffic a visit to the pool for each packet.
const keptCap = 4

// slicePool lends slices whose capacities are powers of two, so that a busy
// connection allocates nothing and an idle one holds next to nothing.
type slicePool[T any] struct {
	byCap [bits.UintSize]sync.Pool // of *[]T, indexed by log2 of the capacity
	boxes sync.Pool                // of spent *[]T, which put would else allocate
}

// get returns an empty slice with room for n items.
func (p *slicePool[T]) get(n int) []T {
	class := bits.Len(uint(max(n, keptCap) - 1))
	box, ok := p.byCap[class].Get().(*[]T)
	if !ok {
		return make([]T, 0, 1<<class)
	}
	s := *box
	*box = nil
	p.boxes.Put(box)
	return s
}

// put takes back a slice that get returned.
func (p *slicePool[T]) put(s []T) {
	if cap(s) == 0 {
		return
	}
	box, ok := p.boxes.Get().(*[]T)
	if !ok {
		box = new([]T)
	}
	*box = s[:0]
	p.byCap[bits.Len(uint(cap(s)-1))].Put(box)
}

// resize moves the items of s to a slice with room for n.
func (p *slicePool[T]) resize(s []T, n int) []T {
	moved := append(p.get(n), s...)
	p.put(s)
	return moved
}

// insert puts v at index i of s.
func (p *slicePool[T]) insert(s []T, i int, v T) []T {
	if len(s) == cap(s) {
		s = p.resize(s, len(s)+1)
	}
	s = s[:len(s)+1]
	copy(s[i+1:], s[i:])
	s[i] = v
	return s
}

// remove drops s[i:j], and trades a mostly empty slice for a smaller one.
func (p *slicePool[T]) remove(s []T, i, j int) []T {
	s = append(s[:i], s[j:]...)
	if cap(s) > keptCap && len(s) <= cap(s)/8 {
		return p.resize(s, 2*len(s))
	}
	return s
}
