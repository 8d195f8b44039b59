package drive

import (
	"context"
	"errors"
	"sync"
	"time"
)

// Signal is a [sync.Cond] whose waits obey a context and a deadline, as those of
// a [net.Conn] must. One lock, the caller's, must be held for every method but Until
// and UntilInTurn. The zero value is ready, and waiting allocates only to grow.
//
// Where all calls wait for the same thing, such as a message to read, use
// [Signal.WakeFirst], whose cost does not grow with their number.
type Signal struct {
	queue    WaitQueue[struct{}]
	asleep   bool // some call may not have been woken
	deadline Deadline
}

// Err returns [os.ErrDeadlineExceeded] once the deadline has passed.
func (s *Signal) Err() error { return s.deadline.Err() }

// Waiting reports whether any call waits. A call that must not overtake those, and
// cannot wait itself, returns [ErrWouldBlock] then.
func (s *Signal) Waiting() bool { return s.queue.first != nil }

// Wait releases lock until the call is woken, ctx ends or the deadline passes. Call
// it in a loop that checks what is waited for. It passes no wake-up on, so it is for
// use with [Signal.Wake].
func (s *Signal) Wait(ctx context.Context, lock sync.Locker) error {
	return s.WaitReading(ctx, lock, nil)
}

// WaitReading is [Signal.Wait], but reads r's socket meanwhile, as [WaitQueue.WaitReading] does.
func (s *Signal) WaitReading(ctx context.Context, lock sync.Locker, r *Reader) error {
	if err := s.Err(); err != nil {
		return err
	}
	s.asleep = true
	if err := s.queue.WaitReading(ctx, lock, r, struct{}{}, func() bool { return true }); err != nil {
		return err
	}
	return s.Err()
}

// Until takes the lock and calls try, again each time that it is woken, for as long as
// it returns [ErrWouldBlock]. If ctx or the deadline has passed, try is not called.
func (s *Signal) Until(ctx context.Context, lock sync.Locker, try func() error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	lock.Lock()
	defer lock.Unlock()
	return s.Retry(ctx, lock, try)
}

// UntilInTurn is [Signal.Until], but does not call try ahead of calls that wait
// already. It is for senders, where small messages could otherwise starve a large one.
func (s *Signal) UntilInTurn(ctx context.Context, lock sync.Locker, try func() error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	lock.Lock()
	defer lock.Unlock()
	if s.Waiting() && s.Err() == nil {
		return s.await(ctx, lock, try)
	}
	return s.Retry(ctx, lock, try)
}

// Retry is [Signal.Until] for a caller that holds the lock. It looks at ctx only while it waits.
func (s *Signal) Retry(ctx context.Context, lock sync.Locker, try func() error) error {
	if err := s.Err(); err != nil {
		return err
	}
	if err := try(); !errors.Is(err, ErrWouldBlock) {
		return err
	}
	if err := s.Err(); err != nil { // try may have released the lock
		return err
	}
	return s.await(ctx, lock, try)
}

// await keeps one place in the queue until try has a result, and then wakes the next call.
func (s *Signal) await(ctx context.Context, lock sync.Locker, try func() error) (result error) {
	defer s.WakeFirst()
	s.asleep = true
	err := s.queue.Wait(ctx, lock, struct{}{}, func() bool {
		s.asleep = true
		result = s.Err()
		if result == nil {
			result = try()
		}
		return !errors.Is(result, ErrWouldBlock)
	})
	if err != nil {
		return err
	}
	return result
}

// Wake wakes all that wait. It costs next to nothing if none does.
func (s *Signal) Wake() {
	if s.asleep {
		s.asleep = false
		s.queue.wakeAll()
	}
}

// WakeFirst wakes the call that has waited longest. If that is one of Until,
// UntilInTurn or Retry, it wakes the next when it returns, so all that can go on do
// so in order of arrival.
func (s *Signal) WakeFirst() { s.queue.WakeFirst() }

// SetDeadline makes waits fail from t on, also those under way. The zero time
// lifts the deadline and frees its timer.
func (s *Signal) SetDeadline(t time.Time, lock sync.Locker) { s.deadline.Set(t, lock, s.Wake) }
