package wiresocket

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/wiresocket-go/stack/reliability"
)

// The most records a second, and at once. A flood must not fill a disk.
const logRate, logBurst = 20, 100

// A logger passes records on at a bounded rate, in order, and never makes its
// caller wait for the handler. A nil logger drops them all.
type logger struct {
	handler slog.Handler
	origin  time.Time

	mu         sync.Mutex
	allowance  *reliability.TokenBucket
	queue      []slog.Record
	writing    bool
	suppressed int
}

func newLogger(l *slog.Logger) *logger {
	if l == nil {
		return nil
	}
	return &logger{handler: l.Handler(), origin: time.Now(), allowance: reliability.NewTokenBucket(logRate, logBurst)}
}

func (l *logger) log(level slog.Level, msg string, attrs ...slog.Attr) {
	if l == nil || !l.handler.Enabled(context.Background(), level) {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	if l.allowance.Available(now.Sub(l.origin)) < 1 || len(l.queue) >= logBurst {
		l.suppressed++
		return
	}
	l.allowance.Take(now.Sub(l.origin), 1)
	r := slog.NewRecord(now, level, msg, 0)
	if r.AddAttrs(attrs...); l.suppressed > 0 {
		r.AddAttrs(slog.Int("suppressed", l.suppressed))
	}
	if l.queue, l.suppressed = append(l.queue, r), 0; !l.writing {
		l.writing = true
		go l.write()
	}
}

func (l *logger) write() {
	for {
		l.mu.Lock()
		records := l.queue
		l.queue, l.writing = nil, len(records) > 0
		l.mu.Unlock()
		if len(records) == 0 {
			return
		}
		for _, r := range records {
			_ = l.handler.Handle(context.Background(), r) // as slog.Logger does
		}
	}
}

func (c *Conn) logChanges() {
	log := func(level slog.Level, msg string, attrs ...slog.Attr) {
		c.cfg.log.log(level, msg, append(attrs, slog.String("peer", c.core.Peer().String()), slog.String("addr", c.core.RemoteAddr().String()))...)
	}
	if !c.core.Connected() {
		return
	}
	status := c.core.Status()
	if !c.opened {
		log(slog.LevelInfo, "connection opened", slog.String("profile", string(c.profile())))
	}
	switch {
	case status.Resets != c.logged.Resets:
		log(slog.LevelWarn, "connection reset")
	case status.Interrupted && !c.logged.Interrupted:
		log(slog.LevelWarn, "connection interrupted")
	case !status.Interrupted && c.logged.Interrupted:
		log(slog.LevelInfo, "connection resumed")
	}
	if err := c.core.Err(); err != nil && !c.ended {
		log(slog.LevelInfo, "connection closed", slog.String("reason", err.Error()))
	}
	c.opened, c.logged = true, status
}
