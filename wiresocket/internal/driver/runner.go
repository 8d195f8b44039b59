package driver

import (
	"sync"
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

// outputs lends the core its scratch space for the time of a Pull.
var outputs = sync.Pool{New: func() any { return new(core.Output) }}

// runner is a Conn as its core and its sender see it. These methods stay off the type
// that package wiresocket uses.
type runner Conn

var (
	_ core.Runner       = (*runner)(nil)
	_ drive.RunObserver = (*runner)(nil)
)

func (r *runner) Run(now time.Duration) {
	c := (*Conn)(r)
	c.Lock()
	defer c.Unlock()
	c.run(now, nil)
}

func (r *runner) Lock()           { r.Core.Lock() }
func (r *runner) Unlock()         { r.Core.Unlock() }
func (r *runner) Wrote(err error) { r.Core.Wrote(err) }

func (r *runner) Pull(now time.Duration, batch *batchio.Batch) (more bool) {
	c := (*Conn)(r)
	c.corked = false
	out := outputs.Get().(*core.Output)
	out.Batch = *batch
	more = c.Core.Pull(now, out)
	for more && c.runBytes == streamBytes && out.Len() <= streamBatch-core.TrainSize {
		more = c.Core.Pull(now, out)
	}
	*batch = out.Batch
	out.Batch = batchio.Batch{}
	outputs.Put(out)
	c.waiters.wakeMoved(c, now)
	return more
}

func (r *runner) Deadline() time.Duration {
	at := min(r.Core.Deadline(), r.waiters.deadline())
	if r.corked {
		return min(at, r.sentAt+corkDelay)
	}
	return at
}

func (r *runner) AfterWrite() {
	if r.cfg.server != nil {
		r.cfg.server.ReviewMemory(r.endpoint.now)
	}
}

func (r *runner) AfterRun(background bool) {
	if background {
		r.sentAt = r.sender.State().LastPull
	}
	(*Conn)(r).observe()
}

func (r *runner) OnSharedTimer(now time.Duration, g *drive.Gather) {
	c := (*Conn)(r)
	if !c.sender.State().OwnTimer { // most likely it is idle
		c.waiters.trim()
	}
	if c.dialled() && !c.ownsEndpoint && c.Core.Status().Interrupted {
		c.handOver() // it may be about to do Diffie-Hellman
	} else {
		c.pumpInto(now, g)
	}
}
