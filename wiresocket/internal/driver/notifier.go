package driver

// A Notifier wakes one of the goroutines that receive from it, now or later. Unlike a
// drive.Signal it needs no lock, so the core may use it while holding its own, and a
// goroutine can wait for several.
type Notifier chan struct{}

// NewNotifier returns a Notifier with no wake-up pending.
func NewNotifier() Notifier { return make(Notifier, 1) }

// Notify leaves a wake-up, unless one is pending. It never waits.
func (n Notifier) Notify() {
	select {
	case n <- struct{}{}:
	default:
	}
}
