package core

import (
	"sync"
	"time"
)

const (
	// The time between two graceful closes of a server starts at the first of these,
	// which is about 20 Mbit/s, and grows up to the second when closes are lost.
	minCloseInterval = 40 * time.Microsecond
	maxCloseInterval = time.Millisecond
	// closeBurst is how many closes may leave at once.
	closeBurst = 32
	// closeRecovery is about how long the interval takes to shrink again.
	closeRecovery = 4 * time.Second
)

// A closePacer spaces out the graceful closes of a server. No congestion controller
// covers them, and a server that shuts down has thousands to send over one link.
type closePacer struct {
	mu         sync.Mutex
	next       time.Duration // the first slot that is not reserved
	interval   time.Duration
	reservedAt time.Duration
	repaired   time.Duration // when a repeated close was last answered
}

// reserve returns the time at which one more close may be sent, which takes so many slots.
func (p *closePacer) reserve(now time.Duration, slots uint8) time.Duration {
	p.mu.Lock()
	defer p.mu.Unlock()
	elapsed := min(max(now-p.reservedAt, 0), closeRecovery)
	p.reservedAt = max(p.reservedAt, now)
	p.interval = max(p.interval-p.interval*elapsed/closeRecovery, minCloseInterval)
	slot := max(p.next, now)
	p.next = slot + max(p.interval, time.Duration(slots)*minCloseInterval)
	return max(now, slot-closeBurst*minCloseInterval)
}

// repeatAnswered notes that a client answered only a repeated close, so an earlier one
// was lost. A client that is gone answers none, and so slows nothing down.
func (p *closePacer) repeatAnswered(now time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.interval = min(p.interval+p.interval/128, maxCloseInterval)
	p.repaired = now
}

// repairedSince reports whether repeating closes has reached a client since t.
func (p *closePacer) repairedSince(t time.Duration) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.repaired > t
}
