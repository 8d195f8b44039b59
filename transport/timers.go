package transport

import (
	"math"
	"time"
)

// Never is the deadline of something that is not going to happen.
const Never = time.Duration(math.MaxInt64)

// The defaults of §7.3.
const (
	DefaultKeepaliveInterval = 10 * time.Second
	DefaultSessionTimeout    = 180 * time.Second
	DefaultRekeyAfterTime    = 180 * time.Second
)

// TimerConfig sets the periods of §7.3. A field that is not positive takes its
// default; [Never] switches a timer off.
type TimerConfig struct {
	KeepaliveInterval time.Duration // of sending nothing, before a keepalive is due
	SessionTimeout    time.Duration // of receiving nothing, before the peer is given up
	RekeyAfterTime    time.Duration // the age at which keys should be replaced
}

// Timers works out a connection's three deadlines (§7.3). Its owner reports
// what happens, and acts when now reaches a deadline.
type Timers struct {
	cfg                   TimerConfig
	sent, received, keyed time.Duration
}

// NewTimers starts the timers of a session that was established at now.
func NewTimers(now time.Duration, cfg TimerConfig) Timers {
	cfg.KeepaliveInterval = positiveOr(cfg.KeepaliveInterval, DefaultKeepaliveInterval)
	cfg.SessionTimeout = positiveOr(cfg.SessionTimeout, DefaultSessionTimeout)
	cfg.RekeyAfterTime = positiveOr(cfg.RekeyAfterTime, DefaultRekeyAfterTime)
	return Timers{cfg: cfg, sent: now, received: now, keyed: now}
}

// Sent records that a packet of any type was sent.
func (t *Timers) Sent(now time.Duration) { t.sent = now }

// Received records that an authentic packet of any type arrived.
func (t *Timers) Received(now time.Duration) { t.received = now }

// Rekeyed records that new keys came into use. It moves only RekeyAt.
func (t *Timers) Rekeyed(now time.Duration) { t.keyed = now }

// LastReceived returns when the peer was last heard: at first, the start.
func (t *Timers) LastReceived() time.Duration { return t.received }

// KeepaliveInterval returns the interval in use.
func (t *Timers) KeepaliveInterval() time.Duration { return t.cfg.KeepaliveInterval }

// KeepaliveAt returns when to send a keepalive. Receiving does not put it off:
// peers do not answer keepalives, so the sender of a one-way stream would time out.
func (t *Timers) KeepaliveAt() time.Duration { return after(t.sent, t.cfg.KeepaliveInterval) }

// TimeoutAt returns when to give the peer up.
func (t *Timers) TimeoutAt() time.Duration { return after(t.received, t.cfg.SessionTimeout) }

// RekeyAt returns when to start a new handshake.
func (t *Timers) RekeyAt() time.Duration { return after(t.keyed, t.cfg.RekeyAfterTime) }

// after returns t+d for a positive d, or Never if that would overflow.
func after(t, d time.Duration) time.Duration {
	if d == Never || t > Never-d {
		return Never
	}
	return t + d
}

func positiveOr[T int | time.Duration](v, fallback T) T {
	if v > 0 {
		return v
	}
	return fallback
}
