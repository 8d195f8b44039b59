package state

import (
	"iter"
	"math/bits"
	"slices"
)

// An IDSet holds channel ids.
type IDSet [4]uint64

// Add makes id a member.
func (s *IDSet) Add(id uint8) { s[id/64] |= 1 << (id % 64) }

// Remove takes id out.
func (s *IDSet) Remove(id uint8) { s[id/64] &^= 1 << (id % 64) }

// Has reports whether id is a member.
func (s *IDSet) Has(id uint8) bool { return s[id/64]>>(id%64)&1 != 0 }

// Empty reports whether there is no member.
func (s *IDSet) Empty() bool { return s[0]|s[1]|s[2]|s[3] == 0 }

// rank returns how many members are below id.
func (s *IDSet) rank(id uint8) int {
	n := bits.OnesCount64(s[id/64] & (1<<(id%64) - 1))
	for _, word := range s[:id/64] {
		n += bits.OnesCount64(word)
	}
	return n
}

// Next returns the first member at or after from, wrapping round.
func (s *IDSet) Next(from uint8) (id uint8, ok bool) {
	mask := ^uint64(0) << (from % 64)
	for i := range uint8(len(s) + 1) {
		word := (from/64 + i) % 4
		if w := s[word] & mask; w != 0 {
			return word*64 + uint8(bits.TrailingZeros64(w)), true
		}
		mask = ^uint64(0)
	}
	return 0, false
}

// All yields the members. The loop may remove the one that it is given.
func (s *IDSet) All() iter.Seq[uint8] {
	return func(yield func(uint8) bool) {
		for i := range s {
			for w := s[i]; w != 0; w &= w - 1 {
				if !yield(uint8(i*64 + bits.TrailingZeros64(w))) {
					return
				}
			}
		}
	}
}

// A lazyIDSet is an IDSet that takes its memory at the first Add, so that an idle Set has none.
type lazyIDSet struct{ ids *IDSet }

func (s *lazyIDSet) Add(id uint8) {
	if s.ids == nil {
		s.ids = new(IDSet)
	}
	s.ids.Add(id)
}

func (s *lazyIDSet) Remove(id uint8) {
	if s.ids != nil {
		s.ids.Remove(id)
	}
}

func (s *lazyIDSet) Has(id uint8) bool                   { return s.view().Has(id) }
func (s *lazyIDSet) Empty() bool                         { return s.view().Empty() }
func (s *lazyIDSet) Next(from uint8) (id uint8, ok bool) { return s.view().Next(from) }
func (s *lazyIDSet) All() iter.Seq[uint8]                { return s.view().All() }

// noIDs is never written to.
var noIDs IDSet

func (s *lazyIDSet) view() *IDSet {
	if s.ids == nil {
		return &noIDs
	}
	return s.ids
}

// trim gives up the memory of an empty set.
func (s *lazyIDSet) trim() {
	if s.Empty() {
		s.ids = nil
	}
}

// A Table holds a value for some channel ids.
type Table[T any] struct {
	used  IDSet
	items []*T // by ascending id
}

// Find returns the value for id, or nil.
func (t *Table[T]) Find(id uint8) *T {
	if t.used.Has(id) {
		return t.items[t.used.rank(id)]
	}
	return nil
}

// Insert adds the value for an id that has none.
func (t *Table[T]) Insert(id uint8, v *T) {
	t.used.Add(id)
	t.items = slices.Insert(t.items, t.used.rank(id), v)
}

// Delete removes the value for an id that has one.
func (t *Table[T]) Delete(id uint8) {
	i := t.used.rank(id)
	t.items = slices.Delete(t.items, i, i+1)
	t.used.Remove(id)
}

// All returns the values by ascending id. They are valid until the next Insert or Delete.
func (t *Table[T]) All() []*T { return t.items }
