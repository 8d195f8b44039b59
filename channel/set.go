package channel

import (
	"iter"
	"math/bits"
)

// A set holds channel ids.
type set [4]uint64

func (s *set) add(id uint8)      { s[id/64] |= 1 << (id % 64) }
func (s *set) remove(id uint8)   { s[id/64] &^= 1 << (id % 64) }
func (s *set) has(id uint8) bool { return s[id/64]>>(id%64)&1 != 0 }
func (s *set) empty() bool       { return s[0]|s[1]|s[2]|s[3] == 0 }

// rank returns how many members are below id.
func (s *set) rank(id uint8) int {
	n := bits.OnesCount64(s[id/64] & (1<<(id%64) - 1))
	for _, word := range s[:id/64] {
		n += bits.OnesCount64(word)
	}
	return n
}

// next returns the first member at or after from, wrapping round.
func (s *set) next(from uint8) (id uint8, ok bool) {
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

// all yields the members. The loop may remove the one that it is given.
func (s *set) all() iter.Seq[uint8] {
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
