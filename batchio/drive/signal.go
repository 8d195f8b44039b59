package drive

import (
	"context"
	"errors"
	"sync"
	"time"
)

// Signal is a [sync.Cond] whose waits obey a context and a deadline, as those of
// a [net.Conn] must. One lock, the caller's, must be held for every method. The
// zero value is ready, and waiting allocates only the first time.
type Signal struct {
	blocked, spare *waiter
	deadline       Deadline
}

type waiter struct {
	woken chan struct{}
	next  *waiter
}

// Err returns [os.ErrDeadlineExceeded] once the deadline has passed.
func (s *Signal) Err() error { return s.deadline.Err() }

// Wait releases lock until [Signal.Wake] is called, ctx ends or the deadline
// passes. Call it in a loop that checks what is waited for.
func (s *Signal) Wait(ctx context.Context, lock sync.Locker) error {
	if err := s.Err(); err != nil {
		return err
	}
	w := s.spare
	if w == nil {
		w = &waiter{woken: make(chan struct{}, 1)}
	}
	s.spare, w.next, s.blocked = w.next, s.blocked, w
	lock.Unlock()
	var err error
	select {
	case <-w.woken:
		lock.Lock()
		err = s.Err()
	case <-ctx.Done():
		lock.Lock()
		s.remove(w)
		err = ctx.Err()
	}
	w.next, s.spare = s.spare, w
	return err
}

// Until takes the lock, unlike the other methods, and calls try, again at each Wake,
// for as long as it returns [ErrWouldBlock]. If ctx or the deadline has passed, try is not called.
func (s *Signal) Until(ctx context.Context, lock sync.Locker, try func() error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	lock.Lock()
	defer lock.Unlock()
	err := s.Err()
	for ; err == nil; err = s.Wait(ctx, lock) {
		if err := try(); !errors.Is(err, ErrWouldBlock) {
			return err
		}
	}
	return err
}

// remove takes back a waiter that has given up, woken or not.
func (s *Signal) remove(w *waiter) {
	for link := &s.blocked; *link != nil; link = &(*link).next {
		if *link == w {
			*link = w.next
			return
		}
	}
	<-w.woken
}

// Wake wakes all that wait. It costs next to nothing if none does.
func (s *Signal) Wake() {
	for w := s.blocked; w != nil; w = w.next {
		w.woken <- struct{}{}
	}
	s.blocked = nil
}

// SetDeadline makes waits fail from t on, also those under way. The zero time
// lifts the deadline and frees its timer.
func (s *Signal) SetDeadline(t time.Time, lock sync.Locker) { s.deadline.Set(t, lock, s.Wake) }
