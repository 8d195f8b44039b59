package stream

import (
	"container/heap"
	"slices"

	"github.com/wiresocket-go/stack/channel/internal/state"
	"github.com/wiresocket-go/stack/wire"
)

// A schedule is a heap of the streams that have data to send. The first has the highest
// priority, and has waited longest among its equals.
type schedule struct {
	streams []*Stream
	turns   uint64
}

func (h *schedule) Len() int { return len(h.streams) }

func (h *schedule) Less(i, j int) bool {
	a, b := h.streams[i], h.streams[j]
	return a.priority > b.priority || a.priority == b.priority && a.out.queue.turn < b.out.queue.turn
}

func (h *schedule) Swap(i, j int) {
	h.streams[i], h.streams[j] = h.streams[j], h.streams[i]
	h.streams[i].out.queue.place = i + 1
	h.streams[j].out.queue.place = j + 1
}

func (h *schedule) Push(x any) {
	s := x.(*Stream)
	h.streams = append(h.streams, s)
	s.out.queue.place = len(h.streams)
}

func (h *schedule) Pop() any {
	last := len(h.streams) - 1
	s := h.streams[last]
	s.out.queue.place = 0
	h.streams = slices.Delete(h.streams, last, last+1)
	if last == 0 && cap(h.streams) > 16*listSlack {
		h.streams = nil
	}
	return s
}

// add puts s behind its equals, unless it has a place.
func (h *schedule) add(s *Stream) {
	if q := s.out.queue; q.place == 0 {
		h.turns++
		q.turn = h.turns
		heap.Push(h, s)
	}
}

// requeue moves s, which has a place, behind its equals.
func (h *schedule) requeue(s *Stream) {
	h.turns++
	s.out.queue.turn = h.turns
	heap.Fix(h, s.out.queue.place-1)
}

func (h *schedule) remove(s *Stream) {
	if place := s.out.queue.place; place != 0 {
		heap.Remove(h, place-1)
	}
}

// SetPriority implements the method of channel.Stream.
func (s *Stream) SetPriority(priority int) {
	s.priority = priority
	if q := s.out.queue; q != nil && q.place != 0 {
		s.table.ready.requeue(s)
	}
}

// Rival tells the channels what the streams claim of the next packet.
func (t *Table) Rival() *state.Rival {
	r := &t.rival
	r.Ready = t.ready.Len() > 0
	if r.Ready {
		r.Priority = t.ready.streams[0].priority
	}
	items := t.owesEnd.len() + t.owesCredit.len()
	if items > 0 || t.totalsDue() || t.own.announced < t.own.opened {
		items++
	}
	r.Reserve = min(items, maxControlItems) * wire.MaxStreamItemSize
	return r
}
