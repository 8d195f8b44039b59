package drive

import (
	"runtime"
	"sync"
)

// RunQueue runs many [Sender]s on one goroutine, through a [Gather]. It is for a busy server, where
// the goroutines that one batch has woken would each make a system call for their answer. It holds
// a Sender at most once, and has a goroutine only while it holds any. The zero value is empty.
type RunQueue struct {
	mu      sync.Mutex // taken after a core's
	waiting []*Sender
	spare   []*Sender
	running bool
	work    func() // drain, bound once
}

// Add is [Sender.RunLast] on q's goroutine. The lock of s's core must be held.
func (q *RunQueue) Add(s *Sender) {
	if !s.claim() {
		return
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	q.waiting = append(q.waiting, s)
	if q.running {
		return
	}
	if q.work == nil {
		q.work = q.drain
	}
	q.running = true
	go q.work()
}

func (q *RunQueue) drain() {
	runtime.Gosched() // those that are ready to run add theirs
	g := gathers.Get().(*Gather)
	defer gathers.Put(g)
	for senders := q.take(nil); len(senders) > 0; senders = q.take(senders) {
		for _, s := range senders {
			s.core.Lock()
			s.sending = false // Run claims it again
			g.Run(s, s.timers.now())
			s.core.Unlock()
			if g.Full() {
				g.Flush()
			}
		}
		g.Flush()
	}
}

// take returns the Senders that wait, and keeps the list of those that are done for reuse.
// If it returns none, the goroutine must end.
func (q *RunQueue) take(done []*Sender) []*Sender {
	clear(done)
	q.mu.Lock()
	defer q.mu.Unlock()
	if done != nil {
		q.spare = done[:0]
	}
	senders := q.waiting
	q.running = len(senders) > 0
	if q.running {
		q.waiting = q.spare
		q.spare = nil
	}
	return senders
}
