package wiresocket

import (
	"context"
	"errors"
	"sync"

	"github.com/wiresocket-go/stack/wiresocket/internal/driver"
)

// A roster accepts a listener's connections, and gives a turn to each that has something to
// tell. It holds no goroutine for them.
type roster struct {
	listener *driver.Listener
	accepted *acceptedConns
	changed  driver.Notifier // the queue may not be empty, or members have left

	mu          sync.Mutex // taken after a connection's
	first, last *member    // those that have something to tell
	members     int
	admitNext   bool // arrivals and the others take turns
}

// A member is a connection of a roster. It is in one place at a time: among the
// connection's watchers, in the roster's queue, or with a caller that has taken it.
type member struct {
	conn    *Conn
	watcher driver.Watcher
	next    *member
	told    Status // as far as an inbox's notices have said
}

func (r *roster) init(l *Listener) {
	r.listener = l.driver
	r.accepted = &l.accepted
	r.changed = driver.NewNotifier()
}

// until calls try for as long as it returns [ErrWouldBlock], and waits in between until
// [roster.take] may have a result.
func (r *roster) until(ctx context.Context, try func() error) error {
	stopped, closed := r.listener.Stopped(), r.listener.Closed()
	for ctx.Err() == nil {
		if err := try(); !errors.Is(err, ErrWouldBlock) {
			return err
		}
		select {
		case <-r.changed:
		case <-r.listener.Arrived():
		case <-stopped:
			stopped = nil
		case <-closed:
			closed = nil
		case <-ctx.Done():
		}
	}
	r.changed.Notify() // we may have taken another caller's wake-up
	return ctx.Err()
}

// take returns the member whose turn it is, which may be a new one.
func (r *roster) take() (m *member, arrived bool, err error) {
	m, arrived, err = r.next()
	if arrived {
		r.accepted.add(m.conn)
	}
	return m, arrived, err
}

// next is the part of take that holds the roster's lock, and so may take no connection's.
func (r *roster) next() (m *member, arrived bool, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	stopped := isClosed(r.listener.Stopped()) // looked at first, so that no arrival comes between
	r.admitNext = !r.admitNext
	if r.admitNext || r.first == nil {
		c := r.listener.TryAccept()
		if c != nil {
			return r.admit(&Conn{driver: c}), true, nil
		}
	}
	m = r.first
	switch {
	case m != nil:
		r.first = m.next
		m.next = nil
		if r.first != nil {
			r.changed.Notify() // for the next caller
		} else {
			r.last = nil
		}
		return m, false, nil
	case stopped && r.members == 0:
		r.changed.Notify()
		return nil, false, ErrClosed
	default:
		return nil, false, ErrWouldBlock
	}
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

func (r *roster) admit(c *Conn) *member {
	m := &member{conn: c}
	m.watcher.Notify = func() { r.enqueue(m) }
	r.members++
	if r.first != nil {
		r.changed.Notify()
	}
	return m
}

func (r *roster) enqueue(m *member) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.first == nil {
		r.first = m
	} else {
		r.last.next = m
	}
	r.last = m
	r.changed.Notify()
}

func (r *roster) leave() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.members--
	r.changed.Notify()
}
