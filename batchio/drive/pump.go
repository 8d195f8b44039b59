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

// A Core is protocol logic that sends when asked. It is called with its [Pump] locked.
type Core interface {
	// Pull runs the timers that are due, and adds what can be sent now to out. If
	// it reports more, it is called again once that has been sent, or earlier if the
	// socket is blocked.
	Pull(now time.Duration, out *batchio.Batch) (more bool)
	// Deadline returns when to call Pull if nothing happens before, or [Never].
	Deadline() time.Duration
}

// Pump sends what a [Core] has, and wakes it at its deadlines: it is a [Sender] with a
// lock of its own. That lock guards the core, and must be held for every method but Init.
type Pump struct {
	mu      sync.Mutex
	sender  Sender
	core    Core
	err     error
	latest  time.Duration // the last time that the core was told
	inBatch bool          // a Demux has listed it for the end of the present batch
}

// Init prepares p, which must not be copied afterwards. Pumps that share a socket
// should be given one [Writer] on it, and so share its bounds too.
func (p *Pump) Init(core Core, socket batchio.Conn, clock Clock) {
	p.core = core
	p.sender.Init((*pumpCore)(p), NewWriter(socket), clock)
}

// Lock takes the lock that guards the core.
func (p *Pump) Lock() { p.mu.Lock() }

// Unlock releases it.
func (p *Pump) Unlock() { p.mu.Unlock() }

// Now returns the time to give to the core. It never runs backwards, whichever
// goroutine has had the lock before.
func (p *Pump) Now() time.Duration {
	p.latest = max(p.latest, p.sender.timers.now())
	return p.latest
}

// Run pulls and sends on the caller's goroutine, unless another is at it. It
// releases the lock during system calls, and never waits for the socket. Call it after
// anything that may have given the core something to send, or an earlier deadline.
func (p *Pump) Run() { p.sender.Run(p.Now()) }

// RunSoon is [Pump.Run] on another goroutine, and keeps the lock. What the
// caller queues meanwhile shares the same batch.
func (p *Pump) RunSoon() { p.sender.RunSoon() }

// Expedite is [Sender.Expedite].
func (p *Pump) Expedite() { p.sender.Expedite() }

// Err returns the socket's error for the last batch, whose packets count as lost.
func (p *Pump) Err() error { return p.err }

// Stop ends all calls of the core. A batch that has been pulled is still sent, so
// the core may call Stop from its last Pull.
func (p *Pump) Stop() { p.sender.stop() }

// pumpCore is a Pump as its Sender sees it.
type pumpCore Pump

func (p *pumpCore) Lock()                   { p.mu.Lock() }
func (p *pumpCore) Unlock()                 { p.mu.Unlock() }
func (p *pumpCore) Deadline() time.Duration { return p.core.Deadline() }

func (p *pumpCore) Pull(now time.Duration, out *batchio.Batch) (more bool) {
	p.latest = max(p.latest, now)
	return p.core.Pull(p.latest, out)
}

func (p *pumpCore) Wrote(err error) {
	p.err = err
	if observer, ok := p.core.(WriteObserver); ok {
		observer.Wrote(err)
	}
}
