package drive

import (
	"context"
	"errors"
	"sync"
)

// Until is [Loop.Await] for a core that shares its socket, and so has a lock but no
// Loop. Unlike the other methods it takes the lock itself.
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
