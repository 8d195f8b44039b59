package memory

import "time"

const (
	// A waiting connection takes one packet in each takeInterval while there is memory to
	// spare, so that a sender that limits how long it waits for progress goes on.
	takeInterval = 3 * time.Second
	// gapInterval takes its place for a connection that may lack only what fills a gap.
	gapInterval = 250 * time.Millisecond
)

// trickle is the part of an account that decides on single packets. Unlike the rest, it
// belongs to the account's connection, and is used under that connection's lock.
type trickle struct {
	held        int64 // as last reported
	takenAt     time.Duration
	waiting     bool
	nearlyWhole bool // little is known to be missing, and little is unread
}

func (t *trickle) update(now time.Duration, u *Usage, waiting bool) {
	if waiting && !t.waiting {
		t.takenAt = now
	}
	t.held = u.Held
	t.waiting = waiting
	t.nearlyWhole = u.Missing <= stepBytes && !u.waitsForReader()
}

// Reported returns what the connection held at the last Update.
func (a *Account) Reported() int64 { return a.trickle.held }

// Outgrown reports whether a connection that now holds this much should Update before its
// next packet. A packet of scattered pieces can allocate far more than its size.
func (a *Account) Outgrown(held int64) bool {
	grown := held - a.trickle.held
	return grown > min(256<<10, a.budget.limit/64) || grown > 0 && a.budget.pressed()
}

// TakeWhileWaiting reports whether a waiting connection takes a packet of data all the
// same. Filling a gap frees what lies behind it, and the sender learns of a gap from the
// ACK of a later packet.
func (a *Account) TakeWhileWaiting(now time.Duration, fillsGap bool) bool {
	t, b := &a.trickle, a.budget
	if t.nearlyWhole && fillsGap {
		return true
	}
	hasRoom := b.spare.Load() || t.nearlyWhole && b.held.Load() < b.limit-b.limit/64
	interval := takeInterval
	if t.nearlyWhole {
		interval = gapInterval
	}
	if now-t.takenAt < interval || !hasRoom {
		return false
	}
	t.takenAt = now
	return true
}
