package driver

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"time"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

// The most records a second, and at once, for one cause of refusal. So a flood of one hides no other.
const causeRate, causeBurst = 1, 10

// dropMessages has the message for each cause of a dropped init that is worth a record.
var dropMessages = [core.NumCounters]string{
	core.Forged:             "handshake for another server key, or with a pre-shared key at one end only",
	core.StaleInit:          "handshake with a wrong clock",
	core.TooWeak:            "handshake without the extended profile, the post-quantum exchange or the cipher that is required",
	core.NotAccepting:       "handshake while not accepting",
	core.TooManyConns:       "handshake at the limit of connections or memory",
	core.AcceptQueueFull:    "handshake while the accept queue is full",
	core.HandshakeQueueFull: "handshake while too many wait",
	core.SourceLimited:      "handshake beyond its source's limit",
	core.InitMemoryFull:     "handshake while the memory of inits is full",
}

// notOpened returns the message for a server's session that has ended with err, and has had no connection.
func notOpened(err error) string {
	switch {
	case errors.Is(err, core.ErrTimeout):
		return "handshake not completed"
	case errors.Is(err, core.ErrOverloaded):
		return "client turned away"
	default:
		return "client refused"
	}
}

// allows reports whether a record with this message is within its rate.
func (l *Logger) allows(msg string) bool {
	if l == nil || !l.handler.Enabled(context.Background(), slog.LevelWarn) {
		return false
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.byMessage == nil {
		l.byMessage = make(map[string]*reliability.TokenBucket)
	}
	bucket, now := l.byMessage[msg], time.Since(l.origin)
	if bucket == nil {
		bucket = reliability.NewTokenBucket(causeRate, causeBurst)
		l.byMessage[msg] = bucket
	}
	if bucket.Available(now) < 1 {
		l.suppressed++
		return false
	}
	bucket.Take(now, 1)
	return true
}

func (l *Logger) dropped(drop core.Drop) {
	if msg := dropMessages[drop.Cause]; msg != "" {
		l.warn(msg, drop.Addr, drop.Err)
	}
}

// warn logs what went wrong with the peer at addr. err may be nil.
func (l *Logger) warn(msg string, addr netip.AddrPort, err error) {
	if l.allows(msg) {
		l.log(slog.LevelWarn, msg, details(addr, err)...)
	}
}

// refused is warn for a peer whose key is known.
func (l *Logger) refused(msg string, key crypto.PublicKey, addr netip.AddrPort, err error) {
	if l.allows(msg) {
		l.log(slog.LevelWarn, msg, append([]slog.Attr{slog.String("peer", key.String())}, details(addr, err)...)...)
	}
}

func details(addr netip.AddrPort, err error) []slog.Attr {
	attrs := []slog.Attr{slog.String("addr", addr.String())}
	if err != nil {
		attrs = append(attrs, reason(err.Error()))
	}
	return attrs
}
