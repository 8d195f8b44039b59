package drive

import (
	"os"
	"sync"
	"time"
)

// Deadline is one of a [net.Conn]'s: it can be moved or lifted while calls wait.
// One lock, the caller's, must be held for every method. The zero value is not set.
type Deadline struct {
	timer   *time.Timer
	expired bool
}

// Err returns [os.ErrDeadlineExceeded] once the deadline has passed.
func (d *Deadline) Err() error {
	if d.expired {
		return os.ErrDeadlineExceeded
	}
	return nil
}

// Set moves the deadline to t, when wake is called with lock held. The zero time
// lifts the deadline and frees its timer.
func (d *Deadline) Set(t time.Time, lock sync.Locker, wake func()) {
	if d.timer != nil {
		d.timer.Stop()
	}
	d.timer = nil
	d.expired = false
	if t.IsZero() {
		return
	}
	wait := time.Until(t)
	if wait <= 0 {
		d.expired = true
		wake()
		return
	}
	var timer *time.Timer
	timer = time.AfterFunc(wait, func() {
		lock.Lock()
		defer lock.Unlock()
		if d.timer == timer { // or it fired while it was being replaced
			d.expired = true
			wake()
		}
	})
	d.timer = timer
}
