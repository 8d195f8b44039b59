package drive

import (
	"math"
	"sync"
	"time"

	"github.com/wiresocket-go/stack/batchio"
)

// Never is the deadline of a [Core] that waits for nothing.
const Never = time.Duration(math.MaxInt64)

// After returns the deadline t+d, or [Never] if d is Never or the sum is out of range.
func After(t, d time.Duration) time.Duration {
	if d == Never || d > 0 && t > Never-d {
		return Never
	}
	return t + d
}

// Clock gives cores their time, which a step of the wall clock does not move.
type Clock struct{ origin time.Time }

// NewClock returns a Clock that starts at zero now.
func NewClock() Clock { return Clock{time.Now()} }

// Now returns the time since the Clock was made.
func (c Clock) Now() time.Duration { return time.Since(c.origin) }

// A Core is protocol logic that sends when asked. It is called with its [Pump] locked.
type Core interface {
	// Pull runs the timers that are due, and adds what can be sent now to out. If
	// it reports more, it is called again once that has been sent.
	Pull(now time.Duration, out *batchio.Batch) (more bool)
	// Deadline returns when to call Pull if nothing happens before, or [Never].
	Deadline() time.Duration
}

// Pump sends what a [Core] has, and wakes it at its deadlines. Its lock guards the
// core, and must be held for every method but Init. One goroutine at a time is the
// sender; the others leave it a note.
type Pump struct {
	mu     sync.Mutex
	core   Core
	socket batchio.Conn
	clock  Clock

	sending bool
	again   bool // the note
	stopped bool
	err     error
	latest  time.Duration // the last time that the core was told
	timer   *time.Timer
	armed   time.Duration // when it fires
	carryOn func()        // background, bound once
}

// batches are lent for the time of a drain, so an idle Pump has no buffer.
var batches = sync.Pool{New: func() any { return new(batchio.Batch) }}

// Init prepares p, which must not be copied afterwards.
func (p *Pump) Init(core Core, socket batchio.Conn, clock Clock) {
	p.core, p.socket, p.clock, p.armed, p.carryOn = core, socket, clock, Never, p.background
}

// Lock takes the lock that guards the core.
func (p *Pump) Lock() { p.mu.Lock() }

// Unlock releases it.
func (p *Pump) Unlock() { p.mu.Unlock() }

// Now returns the time to give to the core. It never runs backwards, whichever
// goroutine has had the lock before.
func (p *Pump) Now() time.Duration {
	p.latest = max(p.latest, p.clock.Now())
	return p.latest
}

// borrowedRounds is how many batches a caller sends before it hands the rest over.
const borrowedRounds = 2

// Run pulls and sends on the caller's goroutine, unless another is at it. It
// releases the lock during system calls. Call it after anything that may have
// given the core something to send, or an earlier deadline.
func (p *Pump) Run() {
	if p.claim() {
		p.drain(borrowedRounds)
	}
}

// RunSoon is [Pump.Run] on another goroutine, and keeps the lock. What the
// caller queues meanwhile shares the same batch.
func (p *Pump) RunSoon() {
	if p.claim() {
		go p.carryOn()
	}
}

// Err returns the socket's error for the last batch, whose packets count as lost.
func (p *Pump) Err() error { return p.err }

// Stop ends all calls of the core. A batch that has been pulled is still sent, so
// the core may call Stop from its last Pull.
func (p *Pump) Stop() {
	if p.stopped = true; p.timer != nil {
		p.timer.Stop()
	}
}

func (p *Pump) claim() bool {
	if p.sending || p.stopped {
		p.again = true
		return false
	}
	p.sending = true
	return true
}

func (p *Pump) background() {
	p.Lock()
	defer p.Unlock()
	p.drain(-1)
}

// drain sends what the core has, in at most rounds batches if that is positive.
func (p *Pump) drain(rounds int) {
	out := batches.Get().(*batchio.Batch)
	defer batches.Put(out)
	for more := true; (more || p.again) && !p.stopped; rounds-- {
		if rounds == 0 {
			go p.carryOn()
			return
		}
		p.again = false
		if more = p.core.Pull(p.Now(), out); out.Len() > 0 {
			p.Unlock()
			err := p.socket.WriteBatch(out.Messages())
			out.Reset()
			p.Lock()
			p.err = err
		}
	}
	if p.sending = false; !p.stopped {
		p.arm()
	}
}

// arm makes the timer fire by the core's deadline. A deadline that moves later,
// as most do with each packet, costs nothing until the timer fires early once.
func (p *Pump) arm() {
	at := p.core.Deadline()
	if at >= p.armed {
		return
	}
	p.armed = at
	if wait := at - p.clock.Now(); p.timer == nil {
		p.timer = time.AfterFunc(wait, p.onTimer)
	} else {
		p.timer.Reset(wait)
	}
}

func (p *Pump) onTimer() {
	p.Lock()
	defer p.Unlock()
	if p.armed = Never; p.claim() {
		p.drain(-1)
	}
}
