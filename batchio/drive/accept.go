package drive

import (
	"context"
	"net"
	"sync"
)

// AcceptQueue holds the connections that wait to be accepted, first in first out, up to
// a bound. It starts no goroutine and reads no clock, so a core may own one. It is safe
// for concurrent use, and takes no other lock while it holds its own.
type AcceptQueue[T any] struct {
	mu      sync.Mutex
	items   boundedFIFO[T]
	stopped bool
	arrival Signal
}

// NewAcceptQueue returns a queue for at most limit connections. It allocates only as it fills.
func NewAcceptQueue[T any](limit int) *AcceptQueue[T] {
	return &AcceptQueue[T]{items: boundedFIFO[T]{limit: limit}}
}

// Push adds conn, and wakes one blocked Pop. It reports false if the queue is full or has stopped.
func (q *AcceptQueue[T]) Push(conn T) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.stopped || !q.items.push(conn) {
		return false
	}
	q.arrival.WakeFirst()
	return true
}

// TryPop removes the connection that has waited longest, and reports whether there is one.
func (q *AcceptQueue[T]) TryPop() (conn T, ok bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.items.pop()
}

// Pop is [AcceptQueue.TryPop], but waits for a connection until ctx ends. Once the queue
// has stopped and is empty, it returns [net.ErrClosed].
func (q *AcceptQueue[T]) Pop(ctx context.Context) (conn T, err error) {
	err = q.arrival.Until(ctx, &q.mu, func() error {
		var ok bool
		conn, ok = q.items.pop()
		switch {
		case ok:
			return nil
		case q.stopped:
			return net.ErrClosed
		default:
			return ErrWouldBlock
		}
	})
	return conn, err
}

// Len returns the number of connections that wait.
func (q *AcceptQueue[T]) Len() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.items.len()
}

// Stop refuses further connections. Those in the queue can still be taken.
func (q *AcceptQueue[T]) Stop() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.stopped = true
	q.arrival.WakeFirst()
}
