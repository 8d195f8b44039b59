package driver

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/wiresocket-go/stack/reliability"
)

// The most records a second, and at once. A flood must not fill a disk.
const logRate, logBurst = 20, 100

// A Logger passes records on at a bounded rate, in order, and never makes its
// caller wait for the handler. A nil Logger drops them all.
type Logger struct {
	handler slog.Handler
	origin  time.Time

	mu         sync.Mutex
	allowance  *reliability.TokenBucket
	queue      []slog.Record
	writing    bool
	suppressed int
	byMessage  map[string]*reliability.TokenBucket // for the records that strangers can cause
}

// NewLogger returns a Logger on the handler of l, or nil if l is nil.
func NewLogger(l *slog.Logger) *Logger {
	if l == nil {
		return nil
	}
	return &Logger{handler: l.Handler(), origin: time.Now(), allowance: reliability.NewTokenBucket(logRate, logBurst)}
}

func (l *Logger) log(level slog.Level, msg string, attrs ...slog.Attr) {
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
	r.AddAttrs(attrs...)
	if l.suppressed > 0 {
		r.AddAttrs(slog.Int("suppressed", l.suppressed))
	}
	l.queue = append(l.queue, r)
	l.suppressed = 0
	if !l.writing {
		l.writing = true
		go l.write()
	}
}

func (l *Logger) write() {
	for {
		l.mu.Lock()
		records := l.queue
		l.queue = nil
		l.writing = len(records) > 0
		l.mu.Unlock()
		if len(records) == 0 {
			return
		}
		for _, r := range records {
			_ = l.handler.Handle(context.Background(), r) // as slog.Logger does
		}
	}
}
