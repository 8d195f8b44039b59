package reliability

import "sort"

// Range is the numbers from Start up to, but not including, End.
type Range struct{ Start, End uint64 }

// Len returns how many numbers r holds: none if End is not above Start.
func (r Range) Len() uint64 { return max(r.End, r.Start) - r.Start }

// within returns the part of r that lies in bounds. It may be empty.
func (r Range) within(bounds Range) Range {
	return Range{max(r.Start, bounds.Start), min(r.End, bounds.End)}
}

var rangePool slicePool[Range]

// Ranges is a set of numbers, kept as sorted ranges that do not touch.
// The zero value is empty.
type Ranges struct{ all []Range }

// All returns the ranges in ascending order. The slice is borrowed: it must
// not be written to, nor read once the set has changed.
func (s *Ranges) All() []Range { return s.all }

// Contains reports whether n is in the set.
func (s *Ranges) Contains(n uint64) bool {
	i := s.after(n)
	return i < len(s.all) && s.all[i].Start <= n
}

// Add puts the numbers of r into the set.
func (s *Ranges) Add(r Range) { s.add(r) }

// Remove takes the numbers of r out of the set.
func (s *Ranges) Remove(r Range) {
	if len(s.all) == 0 || r.Len() == 0 {
		return
	}
	i := s.after(r.Start)
	if i < len(s.all) && s.all[i].Start < r.Start {
		end := s.all[i].End
		s.all[i].End = r.Start
		i++
		if end > r.End {
			s.all = rangePool.insert(s.all, i, Range{r.End, end})
			return
		}
	}
	j := i
	for j < len(s.all) && s.all[j].End <= r.End {
		j++
	}
	if j < len(s.all) {
		s.all[j].Start = max(s.all[j].Start, r.End)
	}
	if i < j {
		s.all = rangePool.remove(s.all, i, j)
	}
}

// Clear empties the set and gives up its memory.
func (s *Ranges) Clear() {
	rangePool.put(s.all)
	s.all = nil
}

// after returns the index of the first range that ends above n.
func (s *Ranges) after(n uint64) int {
	return sort.Search(len(s.all), func(i int) bool { return s.all[i].End > n })
}

// touching returns the span of ranges that overlap r or border on it.
func (s *Ranges) touching(r Range) (i, j int) {
	if n := len(s.all); n > 0 && s.all[n-1].End == r.Start {
		return n - 1, n
	}
	if r.Start > 0 {
		i = s.after(r.Start - 1)
	}
	for j = i; j < len(s.all) && s.all[j].Start <= r.End; {
		j++
	}
	return i, j
}

// add is Add, and returns how many of the numbers were new.
func (s *Ranges) add(r Range) uint64 {
	if r.Len() == 0 {
		return 0
	}
	i, j := s.touching(r)
	if i == j {
		s.all = rangePool.insert(s.all, i, r)
		return r.Len()
	}
	merged := Range{min(r.Start, s.all[i].Start), max(r.End, s.all[j-1].End)}
	added := merged.Len()
	for _, old := range s.all[i:j] {
		added -= old.Len()
	}
	s.all[i] = merged
	if i+1 < j {
		s.all = rangePool.remove(s.all, i+1, j)
	}
	return added
}

// takeFrom removes the lowest range if it starts at n, and returns the first
// number from n on that was not in the set. The set holds nothing below n.
func (s *Ranges) takeFrom(n uint64) uint64 {
	if len(s.all) > 0 && s.all[0].Start == n {
		n = s.all[0].End
		s.all = rangePool.remove(s.all, 0, 1)
	}
	return n
}
