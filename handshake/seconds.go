package handshake

import (
	"slices"
	"sort"
	"time"
)

// span is a run of Unix seconds, both ends included. Timestamps are judged by
// their seconds alone, as v1 peers do, which leaves the nanoseconds free.
type span struct{ first, last int64 }

// validAt returns the timestamps that are within skew of wall (§4.1).
func validAt(wall time.Time, skew time.Duration) span {
	s := int64(skew / time.Second)
	return span{wall.Unix() - s, wall.Unix() + s}
}

func (s span) contains(second int64) bool { return s.first <= second && second <= s.last }

const maxSpans = 64

// secondSet is a set of seconds in bounded space. It never loses a member, and
// may gain some that were not added.
//
// While the clock is right, it amounts to a lower bound. It is more than one number
// so that a period with the clock a year fast does not shut out that year.
type secondSet struct {
	spans []span // ascending and disjoint
}

// search returns the index of the first span that does not end before second.
func (s *secondSet) search(second int64) int {
	return sort.Search(len(s.spans), func(i int) bool { return s.spans[i].last >= second })
}

func (s *secondSet) contains(second int64) bool {
	i := s.search(second)
	return i < len(s.spans) && s.spans[i].contains(second)
}

// add inserts second. To save space it fills gaps, sparing the valid seconds.
func (s *secondSet) add(second int64, valid span) {
	if s.contains(second) {
		return
	}
	i := s.search(second)
	s.spans = slices.Insert(s.spans, i, span{second, second})
	if i > 0 {
		// A short gap in the past is a pause in traffic, not a step of the clock.
		gap := second - s.spans[i-1].last - 1
		if gap == 0 || second <= valid.first && gap <= valid.last-valid.first {
			s.fillGap(i)
		}
	}
	if len(s.spans) > maxSpans {
		s.fillGap(s.cheapestGap(valid))
	}
}

// cheapestGap picks the oldest gap that holds no valid second, or else the
// oldest of all.
func (s *secondSet) cheapestGap(valid span) int {
	for i := 1; i < len(s.spans); i++ {
		if s.spans[i].first <= valid.first || s.spans[i-1].last >= valid.last {
			return i
		}
	}
	return 1
}

// fillGap joins span i to the one before it.
func (s *secondSet) fillGap(i int) {
	s.spans[i-1].last = s.spans[i].last
	s.spans = slices.Delete(s.spans, i, i+1)
}
