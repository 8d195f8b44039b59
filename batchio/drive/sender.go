package drive

import (
	"sync"
	"time"

	"github.com/wiresocket-go/stack/batchio"
)

const (
	// borrowedRounds is how many batches a caller sends before it hands the rest over,
	// so that it can get back to its own work.
	borrowedRounds = 2
	// farAway is the wait from which a deadline goes to the timer heap. The runtime scans
	// all its timers when one has been moved forward, so it must not hold one for
	// every idle connection.
	farAway = time.Second

	// While a batch is in the Writer's queue, a Sender holds back the next, so that a slow
	// socket slows the core and loses nothing. Only Pull runs a core's timers, so the hold
	// ends at the core's deadline, though not before minHold, and after maxHold at the latest.
	minHold = 5 * time.Millisecond
	maxHold = 250 * time.Millisecond
)

// A Host is a [Core] with a lock of its own, as its [Sender] sees it. The lock is held
// for every call but AfterWrite.
type Host interface {
	sync.Locker
	Core
	// AfterWrite follows each batch's hand-over to the socket, before the lock is taken again.
	AfterWrite()
	// Wrote tells what the socket made of a batch. After an error, its packets count as lost.
	Wrote(err error)
	// Settled follows the last Pull of a run. handedOver says that the run had a
	// goroutine started for it, by RunSoon or because it was long.
	Settled(handedOver bool)
	// Due says that a deadline from the timer heap has come. It must call Run or, if
	// Pull may take long, RunSoon: other hosts' deadlines wait for the same goroutine.
	Due(now time.Duration)
}

// Sender sends what a [Host] has, and wakes it at its deadlines. It has no goroutine
// of its own: whoever causes work does it, be that the application, the socket's loop
// or a timer. One of them at a time is sending, and the others leave it a note. None
// waits for the socket. The host's lock must be held for every method but Init and Writer.
type Sender struct {
	host    Host
	writer  *Writer
	timers  *timerHeap
	carryOn func() // background, bound once

	pulled time.Duration // when Pull was last called
	timer  *time.Timer   // for a near deadline
	armed  time.Duration // when it fires
	parked time.Duration // when the timer heap calls, for a far one
	place  int32         // in the heap, plus one; under the heap's lock

	queued  int32  // messages of the last batch that are in the Writer's queue
	batch   uint16 // tells the last batch from those before
	blocked bool   // the last batch met ErrSocketBlocked, so it is not worth waiting for

	sending   bool // somebody is in drain, or about to be
	again     bool // the note: there is more to do
	expedited bool
	stopped   bool
}

// batches are lent for the time of a drain, so an idle Sender has no buffer.
var batches = sync.Pool{New: func() any { return new(batchio.Batch) }}

// Init prepares s, which must not be copied afterwards.
func (s *Sender) Init(host Host, writer *Writer, clock Clock) {
	*s = Sender{host: host, writer: writer, timers: clock.timers, armed: Never, parked: Never}
	if s.timers == nil {
		s.timers = new(timerHeap)
	}
}

// Writer returns the socket on which s sends.
func (s *Sender) Writer() *Writer { return s.writer }

// LastPull returns the time that Pull was last given.
func (s *Sender) LastPull() time.Duration { return s.pulled }

// HasTimer reports whether s keeps a timer of its own. An idle Sender gives it up.
func (s *Sender) HasTimer() bool { return s.timer != nil }

// Busy reports whether a Run would only leave a note, because another goroutine is
// sending or the socket has yet to take the last batch.
func (s *Sender) Busy() bool { return s.sending || s.held() }

func (s *Sender) held() bool { return (s.queued > 0 || s.blocked) && !s.expedited }

// Expedite has s pull from now on without regard to a socket that is behind. It is
// for a core that has ended, and has only its last packets to send. Those may still be
// queued when Pull is next called, so close the socket through its [Writer].
func (s *Sender) Expedite() { s.expedited = true }

// Run pulls and sends on the caller's goroutine, unless s is busy. It releases the
// lock during system calls. Call it after anything that may have given the core
// something to send, or an earlier deadline.
func (s *Sender) Run(now time.Duration) { s.RunUntil(now, nil) }

// RunUntil is [Sender.Run], but asks enough between batches, if it is not nil, and leaves
// the rest in the core when that reports true.
func (s *Sender) RunUntil(now time.Duration, enough func() bool) {
	if s.claim() && s.drain(now, borrowedRounds, enough) {
		s.settle(false)
	}
}

// RunSoon is [Sender.Run] on another goroutine, and keeps the lock. What the
// caller queues meanwhile shares the same batch.
func (s *Sender) RunSoon() {
	if s.claim() {
		s.handOver()
	}
}

// claim makes the caller the one who sends, or leaves a note.
func (s *Sender) claim() bool {
	if !s.Busy() && !s.stopped {
		s.sending = true
		return true
	}
	s.again = true
	if !s.sending {
		s.Arm()
	}
	return false
}

func (s *Sender) handOver() {
	if s.carryOn == nil {
		s.carryOn = s.background
	}
	go s.carryOn()
}

func (s *Sender) background() {
	s.host.Lock()
	defer s.host.Unlock()
	s.drain(s.timers.now(), -1, nil)
	s.settle(true)
}

// drain sends what the core has. If rounds is positive it hands over after so many
// batches, and reports false; otherwise the caller must settle.
func (s *Sender) drain(now time.Duration, rounds int, enough func() bool) (done bool) {
	out := batches.Get().(*batchio.Batch)
	defer batches.Put(out)
	for !s.stopped {
		s.again = false
		s.blocked = false
		s.pulled = max(s.pulled, now)
		more := s.host.Pull(s.pulled, out)
		if out.Len() > 0 {
			s.write(out)
		}
		s.again = s.again || more
		if !s.again || s.held() || enough != nil && enough() {
			break
		}
		rounds--
		if rounds == 0 {
			s.handOver()
			return false
		}
		now = s.timers.now()
	}
	return true
}

func (s *Sender) settle(handedOver bool) {
	s.sending = false
	s.Arm()
	s.host.Settled(handedOver)
}

// write makes the system call without the lock, so that others can queue and receive.
func (s *Sender) write(out *batchio.Batch) {
	s.batch++
	s.queued = 0
	from := origin{s, s.batch}
	s.host.Unlock()
	result := s.writer.write(out.Messages(), from)
	out.Reset()
	s.host.AfterWrite()
	s.host.Lock()
	s.queued += int32(result.queued) // less those that written has counted off already
	s.blocked = result.blocked
	if result.queued == 0 || result.err != nil {
		s.host.Wrote(result.err)
	}
}

// written is how the Writer reports on n queued messages of a batch. It takes the lock.
func (s *Sender) written(batch uint16, n int, err error) {
	s.host.Lock()
	defer s.host.Unlock()
	s.host.Wrote(err)
	if batch != s.batch {
		return
	}
	s.queued -= int32(n)
	if s.queued > 0 || s.sending {
		return
	}
	s.blocked = false
	if s.again {
		s.Run(s.timers.now())
	} else {
		s.Arm()
	}
}

// nextPull returns when Pull is due if nothing happens before.
func (s *Sender) nextPull() time.Duration {
	at := s.host.Deadline()
	if !s.held() {
		return at
	}
	if s.again && s.blocked {
		at = s.pulled
	} else if s.again {
		at = min(at, After(s.pulled, maxHold))
	}
	return max(at, After(s.pulled, minHold))
}

// Arm sees to it that the core runs by its deadline. Every run ends with it, so call it
// only when the deadline has moved forward without one. A deadline that moves later,
// as most do with each packet, costs nothing until the timer fires early once.
func (s *Sender) Arm() {
	if s.stopped {
		return
	}
	at := s.nextPull()
	if at != Never && at-farAway > s.parked {
		// Moving a place in the heap costs less than waking an idle core for nothing.
		s.parked = at
		s.timers.set(s, at)
	}
	if at >= min(s.armed, s.parked) {
		return
	}
	switch wait := at - s.timers.now(); {
	case wait >= farAway:
		s.parked = at
		s.timers.set(s, at)
	case s.timer == nil:
		s.armed = at
		s.timer = time.AfterFunc(wait, s.onTimer)
	default:
		s.armed = at
		s.timer.Reset(wait)
	}
}

// Disarm cancels the timers, so that nothing refers to a host that has no deadline left.
func (s *Sender) Disarm() {
	if s.timer != nil {
		s.timer.Stop()
	}
	s.timers.remove(s)
	s.armed = Never
	s.parked = Never
}

// stop ends all calls of the core.
func (s *Sender) stop() {
	s.stopped = true
	s.Disarm()
}

func (s *Sender) onTimer() {
	s.host.Lock()
	defer s.host.Unlock()
	s.armed = Never
	now := s.timers.now()
	switch {
	case s.sending || s.stopped:
		s.again = true
	case s.held() && now < s.nextPull():
		s.Arm()
	default:
		s.sending = true
		s.drain(now, -1, nil)
		s.settle(false)
	}
}

func (s *Sender) onFarTimer() {
	s.host.Lock()
	defer s.host.Unlock()
	s.parked = Never
	if s.armed == Never {
		s.timer = nil // most likely the core is idle
	}
	s.host.Due(s.timers.now())
}
