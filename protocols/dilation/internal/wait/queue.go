// Package wait queues blocked goroutines, so that they are served in order of
// arrival and an event wakes only the first. One lock, the caller's, must be held
// for every method.
package wait

import (
	"context"
	"sync"

	"github.com/wiresocket-go/stack/batchio/drive"
)

// Queue holds one [Place] for each goroutine that waits. The zero value is ready.
type Queue struct {
	head, tail *Place
	spare      *waiter // reused, so that a lone caller of Await allocates nothing
}

// Place is a position in at most one [Queue]. A goroutine waits in several queues
// at once by giving their places the same signal.
type Place struct {
	queue      *Queue
	signal     *drive.Signal
	prev, next *Place
}

type waiter struct {
	place  Place
	signal drive.Signal
}

// Queued reports whether p is in a queue.
func (p *Place) Queued() bool { return p.queue != nil }

// Join puts p at the back, unless it is queued already. Waking p wakes signal.
func (q *Queue) Join(p *Place, signal *drive.Signal) {
	if p.Queued() {
		return
	}
	*p = Place{queue: q, signal: signal, prev: q.tail}
	if q.tail == nil {
		q.head = p
	} else {
		q.tail.next = p
	}
	q.tail = p
}

// Leave takes p out of its queue, if any. If p was first, the next is woken.
func (p *Place) Leave() {
	q := p.queue
	if q == nil {
		return
	}
	if p.next == nil {
		q.tail = p.prev
	} else {
		p.next.prev = p.prev
	}
	if p.prev == nil {
		q.head = p.next
		q.WakeFirst()
	} else {
		p.prev.next = p.next
	}
	*p = Place{}
}

// Empty reports whether nobody waits.
func (q *Queue) Empty() bool { return q.head == nil }

// Admits reports whether nobody waits ahead of p, which need not be queued.
func (q *Queue) Admits(p *Place) bool { return q.head == nil || q.head == p }

// WakeFirst wakes the goroutine that has waited longest.
func (q *Queue) WakeFirst() {
	if q.head != nil {
		q.head.signal.Wake()
	}
}

// WakeAll wakes every waiting goroutine, as a failure requires.
func (q *Queue) WakeAll() {
	for p := q.head; p != nil; p = p.next {
		p.signal.Wake()
	}
}

// Await releases lock until the caller is first and ready reports true. It returns
// early with the error of failed or of ctx.
func (q *Queue) Await(ctx context.Context, lock sync.Locker, ready func() bool, failed func() error) error {
	if err := failed(); err != nil {
		return err
	}
	if q.head == nil && ready() {
		return nil
	}
	w := q.newWaiter()
	defer q.recycle(w)
	q.Join(&w.place, &w.signal)
	for {
		ctxErr := w.signal.Wait(ctx, lock)
		if err := failed(); err != nil {
			return err
		}
		if ctxErr != nil || q.head == &w.place && ready() {
			return ctxErr
		}
	}
}

func (q *Queue) newWaiter() *waiter {
	w := q.spare
	if w == nil {
		return new(waiter)
	}
	q.spare = nil
	return w
}

func (q *Queue) recycle(w *waiter) {
	w.place.Leave()
	q.spare = w
}
