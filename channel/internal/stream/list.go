package stream

import "slices"

// A listID is the bit by which a stream knows that it is in a list.
type listID uint8

const (
	listOwesEnd listID = 1 << iota
	listOwesCredit
	listFreed
	listStarved
	listThrottled
	listChanged
)

// listSlack is how many retired streams a list may hold, and how many places it keeps while empty.
const listSlack = 64

// A list is a queue that holds a stream at most once.
type list struct {
	streams []*Stream
	first   int
	id      listID
}

func (l *list) len() int { return len(l.streams) - l.first }

func (l *list) push(s *Stream) {
	if s.listed&l.id == 0 {
		s.listed |= l.id
		l.streams = append(l.streams, s)
	}
}

// pop removes the first stream, which must exist.
func (l *list) pop() *Stream {
	s := l.streams[l.first]
	s.listed &^= l.id
	l.first++
	if l.first >= l.len() { // the rest move down once they are the smaller part
		l.streams = slices.Delete(l.streams, 0, l.first)
		l.first = 0
	}
	return s
}

// prune drops the retired streams once they are most of the list, given how many streams
// live. It also gives up the places that so few cannot need.
func (l *list) prune(live int) {
	if l.len() > 2*live+listSlack {
		l.streams = slices.DeleteFunc(slices.Delete(l.streams, 0, l.first), func(s *Stream) bool { return s.retired })
		l.first = 0
	}
	if cap(l.streams) > 16*(live+listSlack) {
		l.streams = append([]*Stream(nil), l.streams[l.first:]...)
		l.first = 0
	}
}

func (l *list) clear() {
	for _, s := range l.streams[l.first:] {
		s.listed &^= l.id
	}
	*l = list{id: l.id}
}
