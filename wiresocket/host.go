package wiresocket

import (
	"context"
	"log/slog"
	"runtime"
	"sync"
	"time"

	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

// host lends a Listener's core its goroutines and its timer. An idle one has neither.
type host struct {
	listener  *Listener
	authorize func(context.Context, PublicKey) bool
	ctx       context.Context
	cancel    context.CancelFunc

	mu      sync.Mutex
	workers int
	queued  bool // an init has come since a worker last looked
	timer   *time.Timer
	armed   time.Duration
}

func (h *host) init(l *Listener, authorize func(context.Context, PublicKey) bool) {
	h.listener, h.authorize, h.armed = l, authorize, core.Never
	h.ctx, h.cancel = context.WithCancel(context.Background())
}

func (h *host) stop() {
	h.cancel()
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.timer != nil {
		h.timer.Stop()
	}
}

func (h *host) Adopt(inner *core.Conn) core.Runner {
	c := newConn(h.listener.endpoint, h.listener.cfg)
	c.core, c.server = inner, h.listener.server
	return (*runner)(c)
}

func (h *host) Arrived() { h.listener.arrived.leave() }

func (h *host) InitQueued() {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.queued = true; h.workers < runtime.GOMAXPROCS(0) {
		h.workers++
		go h.work()
	}
}

// work does the Diffie-Hellman of queued inits, away from the sockets' loops.
func (h *host) work() {
	for h.hasWork() {
		for init := h.listener.server.NextInit(); init != nil; init = h.listener.server.NextInit() {
			key, err := init.Open()
			switch {
			case err != nil:
				h.listener.cfg.log.log(slog.LevelDebug, "handshake dropped", slog.String("addr", init.Addr().String()), slog.String("reason", err.Error()))
			case h.authorize == nil:
				h.answer(init, key)
			default:
				go h.answer(init, key) // a slow decision holds up no other
			}
		}
	}
}

func (h *host) hasWork() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	queued := h.queued
	if h.queued = false; !queued {
		h.workers--
	}
	return queued
}

func (h *host) answer(init *core.Init, key PublicKey) {
	init.Answer(func() bool {
		if h.ctx.Err() != nil {
			return false
		}
		allowed := h.authorize == nil || h.authorize(h.ctx, key)
		if !allowed {
			h.listener.cfg.log.log(slog.LevelWarn, "key not allowed", slog.String("peer", key.String()), slog.String("addr", init.Addr().String()))
		}
		return allowed
	}, h.listener.endpoint.now)
}

func (h *host) SweepAt(at time.Duration) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if at >= h.armed || h.ctx.Err() != nil {
		return
	}
	h.armed = at
	if wait := at - h.listener.endpoint.now(); h.timer == nil {
		h.timer = time.AfterFunc(wait, h.sweep)
	} else {
		h.timer.Reset(wait)
	}
}

func (h *host) sweep() {
	h.mu.Lock()
	h.armed = core.Never
	h.mu.Unlock()
	h.listener.server.Sweep(h.listener.endpoint.now())
}
