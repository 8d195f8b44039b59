package drive

import (
	"container/heap"
	"sync"
	"time"
)

// Clock gives cores their time, which a step of the wall clock does not move. The
// Pumps and Senders of one Clock share a single timer for their far deadlines.
type Clock struct{ timers *timerHeap }

// NewClock returns a Clock that starts at zero now.
func NewClock() Clock { return Clock{&timerHeap{origin: time.Now()}} }

// Now returns the time since the Clock was made.
func (c Clock) Now() time.Duration {
	if c.timers == nil {
		return time.Since(time.Time{})
	}
	return c.timers.now()
}

// A timerHeap holds the far deadlines of a Clock's Senders, under one timer. Its lock
// is taken after a core's.
type timerHeap struct {
	origin time.Time

	mu      sync.Mutex
	entries timerEntries
	timer   *time.Timer
}

type timerEntry struct {
	at     time.Duration
	sender *Sender
}

func (h *timerHeap) now() time.Duration { return time.Since(h.origin) }

// set gives s its one entry.
func (h *timerHeap) set(s *Sender, at time.Duration) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if s.heapIndex == 0 {
		h.entries = append(h.entries, timerEntry{at, s})
		s.heapIndex = int32(len(h.entries))
	}
	h.entries[s.heapIndex-1].at = at
	heap.Fix(&h.entries, int(s.heapIndex-1))
	if s.heapIndex == 1 {
		h.fireIn(at - h.now())
	}
}

func (h *timerHeap) remove(s *Sender) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if s.heapIndex == 0 {
		return
	}
	heap.Remove(&h.entries, int(s.heapIndex-1))
	if len(h.entries) == 0 {
		h.entries = nil
		h.timer.Stop()
	}
}

func (h *timerHeap) fireIn(wait time.Duration) {
	if h.timer == nil {
		h.timer = time.AfterFunc(wait, h.run)
	} else {
		h.timer.Reset(wait)
	}
}

// run runs the Senders that are due. Their packets share system calls.
func (h *timerHeap) run() {
	g := gathers.Get().(*Gather)
	defer gathers.Put(g)
	defer g.Flush()
	for s := h.next(); s != nil; s = h.next() {
		s.onSharedTimer(g)
		if g.Full() {
			g.Flush()
		}
	}
}

// next removes and returns a Sender that is due, or sets the timer for one.
func (h *timerHeap) next() *Sender {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.entries) == 0 {
		return nil
	}
	first := h.entries[0]
	if wait := first.at - h.now(); wait > 0 {
		h.fireIn(wait)
		return nil
	}
	heap.Pop(&h.entries)
	return first.sender
}

// timerEntries is a [heap.Interface] that keeps each Sender's heapIndex up to date.
type timerEntries []timerEntry

func (q *timerEntries) Len() int           { return len(*q) }
func (q *timerEntries) Less(i, j int) bool { return (*q)[i].at < (*q)[j].at }

func (q *timerEntries) Swap(i, j int) {
	s := *q
	s[i], s[j] = s[j], s[i]
	s[i].sender.heapIndex = int32(i + 1)
	s[j].sender.heapIndex = int32(j + 1)
}

// Push is never called: set appends, which spares it an allocation.
func (q *timerEntries) Push(any) {}

func (q *timerEntries) Pop() any {
	last := &(*q)[len(*q)-1]
	last.sender.heapIndex = 0
	last.sender = nil
	*q = (*q)[:len(*q)-1]
	return nil // the callers have what they need
}
