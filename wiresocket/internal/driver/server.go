package driver

import (
	"context"
	"runtime"
	"sync"
	"time"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

// serverDriver lends a Listener's core its goroutines and its timer. An idle one has neither.
type serverDriver struct {
	listener  *Listener
	authorize func(context.Context, crypto.PublicKey) bool
	admitter  admitter
	ctx       context.Context // ends with the listener
	cancel    context.CancelFunc
	// The core keeps the inits, since its load decides on cookies (§6). An item here
	// only asks for a worker, so there need be no more of them than workers.
	workers *drive.WorkQueue[struct{}]

	mu      sync.Mutex
	timer   *time.Timer
	sweepAt time.Duration
}

func (d *serverDriver) init(l *Listener, cfg *ListenConfig) {
	d.listener = l
	d.authorize = cfg.Authorize
	d.admitter.decide = cfg.Admit
	d.admitter.timeout = cfg.Settings.AdmitTimeout
	d.admitter.limit = 2 * int64(cfg.Limits.Unconfirmed) // so a newcomer need not wait for the call of the client that it pushes out
	d.sweepAt = core.Never
	d.ctx, d.cancel = context.WithCancel(context.Background())
	procs := runtime.GOMAXPROCS(0)
	d.workers = drive.NewWorkQueue(procs, procs, d.openInits)
}

// listen makes the core. An init may arrive before the core is stored, hence the lock.
func (d *serverDriver) listen(limits core.ServerLimits) (err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	l := d.listener
	l.cfg.server, err = l.Endpoint.Core.Listen(&l.cfg.Settings, limits, d, d)
	return err
}

func (d *serverDriver) server() *core.Server {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.listener.cfg.server
}

func (d *serverDriver) stop() {
	d.cancel()
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.timer != nil {
		d.timer.Stop()
	}
}

func (d *serverDriver) Adopt(inner *core.Conn) core.Runner {
	c := newConn(d.listener.Endpoint, d.listener.cfg)
	c.Core = inner
	return (*runner)(c)
}

func (d *serverDriver) Arrived() { d.listener.arrived.Notify() }

func (d *serverDriver) InitQueued() {
	d.workers.Push(struct{}{}) // if that is refused, enough workers are about to look
}

// openInits does the Diffie-Hellman of queued inits, away from the sockets' loops.
func (d *serverDriver) openInits(struct{}) {
	server := d.server()
	for init := server.NextInit(); init != nil; init = server.NextInit() {
		key, err := init.Open()
		switch {
		case err != nil: // Dropped has been called
		case d.authorize == nil && d.admitter.decide == nil:
			d.answer(init, key)
		default:
			go d.answer(init, key) // a slow decision holds up no other
		}
	}
}

func (d *serverDriver) answer(init *core.Init, key crypto.PublicKey) {
	init.Answer(func() bool {
		if d.ctx.Err() != nil {
			return false
		}
		allowed := d.authorize == nil || d.authorize(d.ctx, key)
		if !allowed {
			d.listener.cfg.Log.refused("key not allowed", key, init.Addr(), nil)
		}
		return allowed
	}, func(r core.Request) core.Decision { return d.admitter.await(d.ctx, r) }, d.listener.Endpoint.now)
}

func (d *serverDriver) Admit(r core.Request, done func(time.Duration, core.Decision)) (cancel func()) {
	return d.admitter.start(d.ctx, r, func(decision core.Decision) {
		if d.ctx.Err() == nil { // or the listener is closing the connection, with its own reason
			done(d.listener.Endpoint.now(), decision)
		}
	})
}

func (d *serverDriver) Dropped(drop core.Drop) { d.listener.cfg.Log.dropped(drop) }

func (d *serverDriver) Reply(packet []byte, to transport.Address) {
	// If that fails, the client asks again.
	_ = d.listener.Endpoint.nextSocket().WriteBatch([]batchio.Message{{Data: packet, Addr: to.Remote, Local: to.Local}})
}

func (d *serverDriver) SweepAt(at time.Duration) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if at >= d.sweepAt || d.ctx.Err() != nil {
		return
	}
	d.sweepAt = at
	wait := at - d.listener.Endpoint.now()
	if d.timer == nil {
		d.timer = time.AfterFunc(wait, d.sweep)
	} else {
		d.timer.Reset(wait)
	}
}

func (d *serverDriver) sweep() {
	d.mu.Lock()
	d.sweepAt = core.Never
	d.mu.Unlock()
	d.server().Sweep(d.listener.Endpoint.now())
}
