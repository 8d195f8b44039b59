package drive

import (
	"runtime"
	"sync"
	"time"

	"github.com/wiresocket-go/stack/batchio"
)

const (
	// inlineBatches is how many batches a caller sends before it hands the rest over,
	// so that it can get back to its own work.
	inlineBatches = 2
	// sharedTimerWait is the wait from which a deadline goes to the timer heap. The runtime scans
	// all its timers when one has been moved forward, so it must not hold one for
	// every idle connection.
	sharedTimerWait = time.Second

	// While a batch is in the Writer's queue, a Sender holds back the next, so that a slow
	// socket slows the core and loses nothing. Only Pull runs a core's timers, so the hold
	// ends at the core's deadline, though not before minHold, and after maxHold at the latest.
	minHold = 5 * time.Millisecond
	maxHold = 250 * time.Millisecond
)

// WriteObserver hears what the socket made of each batch. It is optional for the [Core] of
// a [Pump] and for the [Endpoint] of a [Loop].
type WriteObserver interface {
	// Wrote is called with the core's lock held, maybe long after the Pull and more than
	// once for a batch. After an error, the packets count as lost.
	Wrote(err error)
}

// A LockedCore is a [Core] with a lock of its own, which a [Sender] holds for every call.
type LockedCore interface {
	sync.Locker
	Core
	WriteObserver
}

// RunObserver is an optional interface of a [LockedCore] that acts between the steps of its [Sender].
type RunObserver interface {
	// AfterWrite is called without the lock, after each batch has been given to the socket.
	AfterWrite()
	// AfterRun follows the last Pull of a run. background says that the run had a
	// goroutine started for it, by RunSoon or because it was long.
	AfterRun(background bool)
	// OnSharedTimer is called in place of Run when a deadline on the [Clock]'s timer has come. It must
	// call g.Run or, if Pull may take long, RunSoon: other cores' deadlines wait for the same goroutine.
	OnSharedTimer(now time.Duration, g *Gather)
}

// Sender sends what a [LockedCore] has, and wakes it at its deadlines. It has no goroutine
// of its own: whoever causes work does it, be that the application, the socket's loop or a
// timer. One of them sends at a time, and pulls again if another has asked meanwhile. None
// waits for the socket. The core's lock must be held for every method but Init and Writer.
type Sender struct {
	core          LockedCore
	writer        *Writer
	timers        *timerHeap
	backgroundRun func() // runInBackground, bound once

	pulled    time.Duration // when Pull was last called
	timer     *time.Timer   // for a near deadline
	ownAt     time.Duration // when it fires
	sharedAt  time.Duration // when the timer heap calls, for a far one
	heapIndex int32         // in the heap, plus one; under the heap's lock

	queued  int32  // messages of the last batch that are in the Writer's queue
	batch   uint16 // tells the last batch from those before
	blocked bool   // the last batch met ErrSocketBlocked, so it is not worth waiting for

	lastWrite writeKind

	sending bool // somebody is in drain, or about to be, or a Gather holds a batch
	again   bool // another Pull has been asked for
	yields  bool // see RunLast
	phase   phase
}

// A writeKind is what a [Sender] remembers of a write.
type writeKind uint8

const (
	ownWrite writeKind = iota
	gatheredWrite
	failedWrite // or in doubt, so a Gather does not share the next
)

// A phase is how near a [Sender] is to its end. It only advances.
type phase uint8

const (
	running phase = iota
	expedited
	stopped
)

// batches are lent for the time of a drain, so an idle Sender has no buffer.
var batches = sync.Pool{New: func() any { return new(batchio.Batch) }}

// Init prepares s, which must not be copied afterwards.
func (s *Sender) Init(core LockedCore, writer *Writer, clock Clock) {
	*s = Sender{core: core, writer: writer, timers: clock.timers, ownAt: Never, sharedAt: Never}
	if s.timers == nil {
		s.timers = new(timerHeap)
	}
}

// Writer returns the socket on which s sends.
func (s *Sender) Writer() *Writer { return s.writer }

// SenderState is a snapshot of a [Sender]. It stays comparable.
type SenderState struct {
	// LastPull is the time that Pull was last given.
	LastPull time.Duration
	// OwnTimer says that the Sender keeps a timer of its own. An idle one gives it up.
	OwnTimer bool
}

// State returns a snapshot.
func (s *Sender) State() SenderState {
	return SenderState{LastPull: s.pulled, OwnTimer: s.timer != nil}
}

// Busy reports whether a Run would only ask for another Pull, because another goroutine is
// sending or the socket has yet to take the last batch.
func (s *Sender) Busy() bool { return s.sending || s.held() }

func (s *Sender) held() bool { return (s.queued > 0 || s.blocked) && s.phase == running }

// Expedite has s pull from now on without regard to a socket that is behind. It is
// for a core that has ended, and has only its last packets to send. Those may still be
// queued when Pull is next called, so close the socket through its [Writer].
func (s *Sender) Expedite() { s.phase = max(s.phase, expedited) }

// Run pulls and sends on the caller's goroutine, unless s is busy. It releases the
// lock during system calls. Call it after anything that may have given the core
// something to send, or an earlier deadline.
func (s *Sender) Run(now time.Duration) { s.RunUntil(now, nil) }

// RunUntil is [Sender.Run], but asks enough between batches, if it is not nil, and leaves
// the rest in the core when that reports true.
func (s *Sender) RunUntil(now time.Duration, enough func() bool) {
	if s.claim() && s.drain(now, inlineBatches, enough) {
		s.endRun(false)
	}
}

// RunSoon is [Sender.Run] on another goroutine, and keeps the lock. What the
// caller queues meanwhile shares the same batch.
func (s *Sender) RunSoon() {
	if s.claim() {
		s.handOver()
	}
}

// RunLast is [Sender.RunSoon], but first lets the goroutines run that are ready to. What they
// queue shares the batch, where each would otherwise cause a system call of its own.
func (s *Sender) RunLast() {
	if s.claim() {
		s.yields = true
		s.handOver()
	}
}

// claim makes the caller the one who sends, or asks for another Pull.
func (s *Sender) claim() bool {
	if !s.Busy() && s.phase != stopped {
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
	if s.backgroundRun == nil {
		s.backgroundRun = s.runInBackground
	}
	go s.backgroundRun()
}

func (s *Sender) runInBackground() {
	s.core.Lock()
	defer s.core.Unlock()
	if s.yields {
		s.yields = false
		s.core.Unlock()
		runtime.Gosched()
		s.core.Lock()
	}
	s.drain(s.timers.now(), -1, nil)
	s.endRun(true)
}

// drain sends what the core has. If rounds is positive it hands over after so many
// batches, and reports false; otherwise the caller must call endRun.
func (s *Sender) drain(now time.Duration, rounds int, enough func() bool) (done bool) {
	out := batches.Get().(*batchio.Batch)
	defer batches.Put(out)
	for s.phase != stopped {
		s.pull(now, out)
		if out.Len() > 0 {
			s.write(out)
		}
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

// pull adds what the core has to out, and notes whether it has more.
func (s *Sender) pull(now time.Duration, out *batchio.Batch) {
	s.again = false
	s.blocked = false
	s.pulled = max(s.pulled, now)
	if s.core.Pull(s.pulled, out) {
		s.again = true
	}
}

func (s *Sender) endRun(background bool) {
	s.sending = false
	s.Arm()
	if observer, ok := s.core.(RunObserver); ok {
		observer.AfterRun(background)
	}
}

// write makes the system call without the lock, so that others can queue and receive.
func (s *Sender) write(out *batchio.Batch) {
	from := s.beginWrite()
	s.core.Unlock()
	result := s.writer.write(out.Messages(), from)
	out.Reset()
	s.afterWrite()
	s.core.Lock()
	s.endWrite(ownWrite, result)
}

// beginWrite names the batch that has just been pulled.
func (s *Sender) beginWrite() origin {
	s.batch++
	s.queued = 0
	return origin{s, s.batch}
}

// afterWrite is called without the lock.
func (s *Sender) afterWrite() {
	if observer, ok := s.core.(RunObserver); ok {
		observer.AfterWrite()
	}
}

// endWrite takes note of what the Writer has made of the last batch.
func (s *Sender) endWrite(kind writeKind, result writeResult) {
	s.queued += int32(result.queued) // less those that written has counted off already
	s.blocked = result.blocked
	s.lastWrite = kind
	if result.err != nil || result.inDoubt {
		s.lastWrite = failedWrite
	}
	if result.err != nil || result.queued == 0 && !result.inDoubt {
		s.core.Wrote(result.err)
	}
}

// written is how the Writer reports on n queued messages of a batch. It takes the lock.
func (s *Sender) written(batch uint16, n int, err error) {
	s.core.Lock()
	defer s.core.Unlock()
	s.core.Wrote(err)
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
	at := s.core.Deadline()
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

// Arm ensures that the core runs by its deadline. Every run ends with it, so call it
// only when the deadline has moved forward without one. A deadline that moves later,
// as most do with each packet, costs nothing until the timer fires early once.
func (s *Sender) Arm() {
	if s.phase == stopped {
		return
	}
	at := s.nextPull()
	if at != Never && at-sharedTimerWait > s.sharedAt {
		// Moving an entry of the heap costs less than waking an idle core for nothing.
		s.sharedAt = at
		s.timers.set(s, at)
	}
	if s.lastWrite == gatheredWrite && s.ownAt != Never && at-sharedTimerWait > s.ownAt {
		// One of many that send seldom has had its answer. Its timer would fire before its
		// next packet, and stopping it costs less than a goroutine and a Pull for nothing.
		s.timer.Stop()
		s.ownAt = Never
	}
	if at >= min(s.ownAt, s.sharedAt) {
		return
	}
	switch wait := at - s.timers.now(); {
	case wait >= sharedTimerWait:
		s.sharedAt = at
		s.timers.set(s, at)
	case s.timer == nil:
		s.ownAt = at
		s.timer = time.AfterFunc(wait, s.onTimer)
	default:
		s.ownAt = at
		s.timer.Reset(wait)
	}
}

// Disarm cancels the timers, so that nothing refers to a core that has no deadline left.
func (s *Sender) Disarm() {
	if s.timer != nil {
		s.timer.Stop()
	}
	s.timers.remove(s)
	s.ownAt = Never
	s.sharedAt = Never
}

// stop ends all calls of the core.
func (s *Sender) stop() {
	s.phase = stopped
	s.Disarm()
}

func (s *Sender) onTimer() {
	s.core.Lock()
	defer s.core.Unlock()
	s.ownAt = Never
	now := s.timers.now()
	switch {
	case s.sending || s.phase == stopped:
		s.again = true
	case s.held() && now < s.nextPull():
		s.Arm()
	default:
		s.sending = true
		s.drain(now, -1, nil)
		s.endRun(false)
	}
}

func (s *Sender) onSharedTimer(g *Gather) {
	s.core.Lock()
	defer s.core.Unlock()
	s.sharedAt = Never
	if s.ownAt == Never {
		s.timer = nil // most likely the core is idle
	}
	if observer, ok := s.core.(RunObserver); ok {
		observer.OnSharedTimer(s.timers.now(), g)
	} else {
		g.Run(s, s.timers.now())
	}
}
