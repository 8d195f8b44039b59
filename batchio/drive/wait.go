package drive

import (
	"context"
	"sync"
)

// WaitQueue holds blocked calls in order of arrival, each with a T that says what it
// waits for. Only the first is woken, and it keeps its place until it can go on, so
// nothing costs more when more are blocked. One lock, the caller's, must be held for
// every method. The zero value is empty, and waiting allocates only to grow.
type WaitQueue[T any] struct {
	first, last *waiter[T]
	spare       *waiter[T]
}

type waiter[T any] struct {
	want       T
	woken      bool // and has not looked since; signal has a token, or has just given it up
	signal     chan struct{}
	reading    *Reader // while the call may be reading a socket
	prev, next *waiter[T]
}

// First returns what the first call waits for, or nil if none does, and whether that
// call has been woken and is about to look.
func (q *WaitQueue[T]) First() (want *T, woken bool) {
	if q.first == nil {
		return nil, false
	}
	return &q.first.want, q.first.woken
}

// WakeFirst wakes the call that has waited longest, if there is one.
func (q *WaitQueue[T]) WakeFirst() {
	if q.first != nil {
		q.first.wake()
	}
}

// Trim frees what q keeps for the next calls that wait.
func (q *WaitQueue[T]) Trim() { q.spare = nil }

func (q *WaitQueue[T]) wakeAll() {
	for w := q.first; w != nil; w = w.next {
		w.wake()
	}
}

func (w *waiter[T]) wake() {
	if !w.woken {
		w.woken = true
		w.signal <- struct{}{}
		if w.reading != nil {
			w.reading.lender.RecallRead()
		}
	}
}

// Wait joins the queue and releases lock. Each time that it is woken it calls ready,
// with lock held, and returns if that reports true. It also returns when ctx ends.
// Either way the caller must then pass the wake-up on, if the next call may go on too.
func (q *WaitQueue[T]) Wait(ctx context.Context, lock sync.Locker, want T, ready func() bool) error {
	return q.WaitReading(ctx, lock, nil, want, ready)
}

// WaitReading is [WaitQueue.Wait], but reads r's socket meanwhile if it can. r may be nil.
// The caller must hold no lock that the socket's handler takes, but for the one that it passes.
func (q *WaitQueue[T]) WaitReading(ctx context.Context, lock sync.Locker, r *Reader, want T, ready func() bool) error {
	w := q.join(want)
	defer q.leave(w)
	for done := ctx.Done(); ; {
		if r.borrow() {
			w.reading = r
			lock.Unlock()
			r.serve(ctx)
			lock.Lock()
			w.reading = nil
		}
		lock.Unlock()
		if done == nil {
			<-w.signal
		} else {
			select {
			case <-w.signal:
			case <-done:
				lock.Lock()
				return ctx.Err()
			}
		}
		lock.Lock()
		w.woken = false
		if ready() {
			return nil
		}
	}
}

func (q *WaitQueue[T]) join(want T) *waiter[T] {
	w := q.spare
	if w == nil {
		w = &waiter[T]{signal: make(chan struct{}, 1)}
	}
	q.spare = w.next
	w.want = want
	w.prev = q.last
	w.next = nil
	if q.last == nil {
		q.first = w
	} else {
		q.last.next = w
	}
	q.last = w
	return w
}

func (q *WaitQueue[T]) leave(w *waiter[T]) {
	if w.prev == nil {
		q.first = w.next
	} else {
		w.prev.next = w.next
	}
	if w.next == nil {
		q.last = w.prev
	} else {
		w.next.prev = w.prev
	}
	if w.woken {
		<-w.signal
	}
	*w = waiter[T]{signal: w.signal, next: q.spare}
	q.spare = w
}
