package driver

import (
	"context"
	"log/slog"
	"runtime"
	"sync"
	"time"

	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

// serverDriver lends a Listener's core its goroutines and its timer. An idle one has neither.
type serverDriver struct {
	listener  *Listener
	authorize func(context.Context, crypto.PublicKey) bool
	ctx       context.Context // ends with the listener
	cancel    context.CancelFunc
	// The core keeps the inits, since its load decides on cookies (§6). An item here
	// only asks for a worker, so there need be no more of them than workers.
	workers *drive.WorkQueue[struct{}]

	mu      sync.Mutex
	timer   *time.Timer
	sweepAt time.Duration
}

func (d *serverDriver) init(l *Listener, authorize func(context.Context, crypto.PublicKey) bool) {
	d.listener = l
	d.authorize = authorize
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
	l.cfg.server, err = l.Endpoint.Core.Listen(&l.cfg.Settings, limits, d)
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
		case err != nil:
			d.listener.cfg.Log.log(slog.LevelDebug, "handshake dropped", slog.String("addr", init.Addr().String()), slog.String("reason", err.Error()))
		case d.authorize == nil:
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
			d.listener.cfg.Log.log(slog.LevelWarn, "key not allowed", slog.String("peer", key.String()), slog.String("addr", init.Addr().String()))
		}
		return allowed
	}, d.listener.Endpoint.now)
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
