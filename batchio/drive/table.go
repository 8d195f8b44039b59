package drive

import (
	"iter"
	"sync"
	"sync/atomic"
)

// Table routes a datagram to its connection by a key such as a session id. Load takes no
// lock, so connections share none on the data path. A Table is safe for concurrent use,
// and its user bounds it. The zero value is empty.
type Table[K comparable, V any] struct {
	entries sync.Map
	size    atomic.Int64
}

// Load returns the value of key, and whether there is one. It does not allocate.
func (t *Table[K, V]) Load(key K) (value V, ok bool) {
	stored, ok := t.entries.Load(key)
	value, _ = stored.(V)
	return value, ok
}

// Store sets the value of key, replacing any other.
func (t *Table[K, V]) Store(key K, value V) {
	if _, replaced := t.entries.Swap(key, value); !replaced {
		t.size.Add(1)
	}
}

// LoadOrStore returns the value of key and true if there is one. Otherwise it stores
// value, and returns it and false.
func (t *Table[K, V]) LoadOrStore(key K, value V) (actual V, loaded bool) {
	stored, loaded := t.entries.LoadOrStore(key, value)
	if !loaded {
		t.size.Add(1)
	}
	actual, _ = stored.(V)
	return actual, loaded
}

// Delete removes key, if it is there.
func (t *Table[K, V]) Delete(key K) {
	if _, deleted := t.entries.LoadAndDelete(key); deleted {
		t.size.Add(-1)
	}
}

// Len returns the number of keys. It may lag behind changes that have not returned yet.
func (t *Table[K, V]) Len() int { return int(max(t.size.Load(), 0)) }

// Values yields the values in no particular order. The table may be changed meanwhile.
func (t *Table[K, V]) Values() iter.Seq[V] {
	return func(yield func(V) bool) {
		t.entries.Range(func(_, stored any) bool {
			value, _ := stored.(V)
			return yield(value)
		})
	}
}
