package reliability

import (
	"sort"
	"time"
)

const (
	// ackRepeats is how many reports name a range after it has changed.
	ackRepeats = 4
	// maxLogged bounds the log. Past it, the oldest range is dropped, which
	// costs the peer a needless resend at worst.
	maxLogged = 1024
)

type loggedRange struct {
	Range
	due int // how many more reports should name it
}

var logPool slicePool[loggedRange]

// AckLog remembers which packet numbers have arrived until several ACKs have
// named them, so it needs no ACKs of ACKs. The zero value is ready.
type AckLog struct {
	ranges    []loggedRange // ascending; all but the last are due
	largestAt time.Duration
}

// Reset forgets everything.
func (l *AckLog) Reset() {
	logPool.put(l.ranges)
	*l = AckLog{}
}

// Add records packet n, which must be below the largest uint64. It is urgent
// if it opens a gap or arrives late.
func (l *AckLog) Add(now time.Duration, n uint64) (urgent bool) {
	if len(l.ranges) == 0 {
		l.largestAt = now
		l.insert(0, n)
		return false
	}
	top := &l.ranges[len(l.ranges)-1]
	if n >= top.End {
		l.largestAt = now
	}
	if n == top.End {
		top.End++
		top.due = ackRepeats
		return false
	}

	i := sort.Search(len(l.ranges), func(i int) bool { return l.ranges[i].End >= n })
	if i == len(l.ranges) || l.ranges[i].Start > n+1 {
		l.insert(i, n)
		return true
	}
	r := &l.ranges[i]
	*r = loggedRange{Range{min(r.Start, n), max(r.End, n+1)}, ackRepeats}
	if i+1 < len(l.ranges) && l.ranges[i+1].Start == r.End {
		r.End = l.ranges[i+1].End
		l.ranges = logPool.remove(l.ranges, i+1, i+2)
	}
	return true
}

func (l *AckLog) insert(i int, n uint64) {
	if len(l.ranges) == maxLogged {
		l.ranges = logPool.remove(l.ranges, 0, 1)
		i = max(i-1, 0)
	}
	l.ranges = logPool.insert(l.ranges, i, loggedRange{Range{n, n + 1}, ackRepeats})
}

// Report appends up to limit ranges to dst in descending order, and says how
// long ago the largest number arrived. It names the newest range, and each that
// changed within the last four reports. Where room is short, those named least
// often go first and the others stay due.
func (l *AckLog) Report(now time.Duration, dst []Range, limit int) (ranges []Range, delay time.Duration) {
	if len(l.ranges) == 0 || limit <= 0 {
		return dst, 0
	}
	last := len(l.ranges) - 1
	dst = append(dst, l.ranges[last].Range)
	l.ranges[last].due = max(l.ranges[last].due-1, 0)

	level, room := cutoff(l.ranges[:last], limit-1)
	kept := last
	for i := last - 1; i >= 0; i-- {
		r := l.ranges[i]
		if r.due > level || r.due == level && room > 0 {
			if r.due == level {
				room--
			}
			dst = append(dst, r.Range)
			r.due--
		}
		if r.due > 0 {
			kept--
			l.ranges[kept] = r
		}
	}
	if kept > 0 {
		l.ranges = logPool.remove(l.ranges, 0, kept)
	}
	return dst, now - l.largestAt
}

// cutoff shares out room: all ranges that are due more than level times fit,
// and left of those that are due just that often.
func cutoff(ranges []loggedRange, room int) (level, left int) {
	var count [ackRepeats + 1]int
	for _, r := range ranges {
		count[r.due]++
	}
	for level = ackRepeats; level > 1 && count[level] <= room; level-- {
		room -= count[level]
	}
	return level, room
}

// Backlog reports whether some packet has not been named in any report.
func (l *AckLog) Backlog() bool {
	for _, r := range l.ranges {
		if r.due == ackRepeats {
			return true
		}
	}
	return false
}
