package drive

import "sync"

// WorkQueue takes slow work, such as Diffie-Hellman, off a socket's goroutine. Items wait
// in a bounded queue, first in first out, for a bounded number of goroutines, which last
// only while there is work. It is safe for concurrent use.
type WorkQueue[T any] struct {
	handle     func(T)
	maxWorkers int
	running    sync.WaitGroup

	mu      sync.Mutex
	items   boundedFIFO[T]
	workers int
	stopped bool
}

// NewWorkQueue returns a queue of at most limit waiting items, for which up to workers
// goroutines call handle. With one worker, the calls are made in order.
func NewWorkQueue[T any](limit, workers int, handle func(T)) *WorkQueue[T] {
	return &WorkQueue[T]{handle: handle, maxWorkers: max(workers, 1), items: boundedFIFO[T]{limit: limit}}
}

// Push adds item without waiting. It reports false if the queue is full or has stopped.
func (q *WorkQueue[T]) Push(item T) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.stopped || !q.items.push(item) {
		return false
	}
	if q.workers < q.maxWorkers {
		q.workers++
		q.running.Go(q.work)
	}
	return true
}

// Full reports whether the queue is at its bound, so that a caller need not copy a packet in vain.
func (q *WorkQueue[T]) Full() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.items.len() >= q.items.limit
}

// Stop refuses further items, and waits until those in the queue have been handled.
// The handler must not call it.
func (q *WorkQueue[T]) Stop() {
	q.mu.Lock()
	q.stopped = true
	q.mu.Unlock()
	q.running.Wait()
}

func (q *WorkQueue[T]) work() {
	for item, ok := q.next(); ok; item, ok = q.next() {
		q.handle(item)
	}
}

// next returns a worker's next item. If there is none, the worker must end.
func (q *WorkQueue[T]) next() (item T, ok bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	item, ok = q.items.pop()
	if !ok {
		q.workers--
	}
	return item, ok
}
