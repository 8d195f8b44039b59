package memory

import (
	"container/list"
	"sync"
	"time"
)

// An Account is one connection's part of a [Budget].
type Account struct {
	budget *Budget
	holder Holder
	listed *list.Element // changed only by Update

	trickle trickle

	mu sync.Mutex
	accountState
}

// accountState is the part of an account that a review takes a copy of.
type accountState struct {
	Usage
	updatedAt time.Duration

	waiting      bool
	waitingSince time.Duration

	reserved     int64         // bytes that it may add to its charge
	reservedAt   time.Duration // when the reservation was made, or last found to be in use
	reservedMark uint64        // moved, at that time

	moved    uint64        // bytes that count as progress
	unpassed int64         // how many of those have arrived since any were passed on
	mark     uint64        // moved, when it last met its quota
	idle     time.Duration // since then, up to updatedAt, less the time it was made to wait

	passedMarks [2]uint64 // passed, at the start of this period and of the last
	periodStart time.Duration
}

// Update takes in a connection's usage. It reports whether the connection has to
// refuse data, and whether it is under memory pressure and should give little credit.
// It has one caller at a time.
func (a *Account) Update(now time.Duration, u Usage) (wait, pressure bool) {
	b := a.budget
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.waiting || a.reserved > 0 && a.moved == a.reservedMark && u.Arrived == a.Arrived {
		// A partial frame that is dropped while its sender waits is going to come again.
		u.Missing = max(u.Missing, a.Missing+a.Resendable-u.Resendable)
	}
	a.noteProgress(now, &u)
	grown := u.charge() - a.charge()
	a.Usage = u
	reserved := a.reservationAfter(grown)
	if grown != 0 || reserved != a.reserved {
		b.held.Add(grown)
		b.committed.Add(grown + reserved - a.reserved)
	}
	a.reserved = reserved
	a.setWaiting(now, !a.mayGrow(now))
	a.trickle.update(now, &u, a.waiting)
	a.setListed()

	short := b.waiters.Load() > 0 || b.held.Load() > b.sixteenths(12)
	return a.waiting, a.waiting || short && a.charge()-a.turnover(now) > SmallBytes
}

// Close gives back all that the account holds or has reserved. It must not be used afterwards.
func (a *Account) Close(now time.Duration) {
	a.Update(now, Usage{Arrived: a.Arrived, Passed: a.Passed, Ended: true})
}

// noteProgress counts what has moved between the last usage and u.
func (a *Account) noteProgress(now time.Duration, u *Usage) {
	a.idle = a.idleAt(now)
	a.updatedAt = max(a.updatedAt, now)
	passed := int64(u.Passed - a.Passed)
	a.unpassed = max(0, min(a.unpassed-maxCopies*passed, maxCopies*u.Held))
	arrived := min(int64(u.Arrived-a.Arrived), maxCopies*u.Held-a.unpassed)
	if a.Missing == 0 && u.Missing == 0 && u.Unread <= a.Unread {
		arrived = 0 // data behind a gap brings no event nearer
	}
	a.unpassed += arrived
	a.moved += uint64(passed + arrived)
	if a.meetsQuota(u) {
		a.mark = a.moved
		a.idle = 0
	}
	if now-a.periodStart >= 2*progressPeriod {
		a.passedMarks[0] = a.Passed
	}
	if now-a.periodStart >= progressPeriod {
		a.passedMarks = [2]uint64{a.Passed, a.passedMarks[0]}
		a.periodStart = now
	}
}

// meetsQuota reports whether the connection has done enough, up to u, not to count as idle.
// A small one need only show any activity, and one that is not charged need do nothing.
func (s *accountState) meetsQuota(u *Usage) bool {
	if s.small() {
		return s.charge() == 0 || s.moved != s.mark || s.waiting || u.Held > s.Held
	}
	return int64(s.moved-s.mark) >= quota(u.Held)
}

// quota returns how many bytes a connection has to move in a progressPeriod. It grows
// with what is held, so that a trickle cannot keep much memory.
func quota(held int64) int64 { return max(min(held/16, 32<<10), held/256) }

// idleAt returns for how long the connection has not met its quota. Time that it was
// made to wait in the middle of an event does not count, as long as its peer is there.
func (s *accountState) idleAt(now time.Duration) time.Duration {
	from := s.updatedAt
	if s.waiting && s.Missing > 0 && !s.waitsForReader() {
		from = max(from, s.HeardAt+progressPeriod)
	}
	return s.idle + max(0, now-from)
}

// turnover returns the bytes passed on in the last one or two periods.
func (s *accountState) turnover(now time.Duration) int64 {
	if now-s.periodStart >= 2*progressPeriod {
		return 0
	}
	return int64(s.Passed - s.passedMarks[1])
}

// need returns the room that the connection asks for. A sixty-fourth covers what
// is allocated around the data.
func (s *accountState) need(limit int64) int64 {
	return max(1, min(s.Missing+s.Missing/64+stepBytes, limit-s.charge()))
}

// reservationAfter returns what is left of the reservation once the charge has grown.
// It ends when it no longer covers what is missing, so each event takes its own turn.
func (a *Account) reservationAfter(grown int64) int64 {
	left := min(a.reserved-max(0, grown), a.need(a.budget.limit))
	finished := a.Missing == 0 && a.moved != a.reservedMark
	if a.Ended || finished || left < min(a.Missing, a.budget.limit-a.charge()) {
		return 0
	}
	return max(0, left)
}

// ceiling returns how far the commitments may rise for this connection's sake. Unread
// events must leave room for those that the application waits for, and large events
// for streams of small ones, unless an event could not fit otherwise.
func (s *accountState) ceiling(b *Budget) int64 {
	switch {
	case s.waitsForReader():
		return b.sixteenths(12)
	case s.charge()+s.need(b.limit) > b.sixteenths(12):
		return b.limit + b.limit/64
	case s.minor(b):
		return b.sixteenths(15)
	default:
		return b.sixteenths(14)
	}
}

// minor reports whether the connection lacks so little that it need not take its turn.
func (s *accountState) minor(b *Budget) bool { return s.Missing <= max(stepBytes, b.limit/256) }

// mayGrow reports whether the connection may take in data, and reserves room if it must.
func (a *Account) mayGrow(now time.Duration) bool {
	b := a.budget
	need := a.need(b.limit)
	after := b.committed.Load() + need
	switch {
	case a.Ended || a.reserved > 0 || a.Held+a.Missing <= SmallBytes:
		return true
	case a.Missing <= stepBytes && a.turnover(now) >= a.charge() && a.streamHasRoom(now, after):
		return true // a stream that is being read gives back what it takes
	case a.waiting:
		return false
	case a.Missing <= stepBytes:
		return after <= min(a.ceiling(b), b.sixteenths(14))
	case b.waiters.Load() > 0 && !a.minor(b):
		return false // it takes its turn
	case after <= b.sixteenths(8):
		return a.reserve(now, stepBytes, b.limit) // the word of a peer that an event is large takes no room yet
	default:
		return a.reserve(now, need, a.ceiling(b))
	}
}

// streamHasRoom reports whether a stream of small events may go on, given the commitments
// with its need. While it holds little, it may borrow what others have reserved.
func (a *Account) streamHasRoom(now time.Duration, committed int64) bool {
	b := a.budget
	little := max(b.limit/64, a.turnover(now)/8)
	return committed <= b.sixteenths(15) || a.charge() <= little && b.held.Load() <= b.limit-b.limit/64
}

// reserve sets room aside for the connection, unless the commitments would pass ceiling.
func (a *Account) reserve(now time.Duration, bytes, ceiling int64) bool {
	if !a.budget.commit(bytes, ceiling) {
		return false
	}
	a.reserved = bytes
	a.reservedAt = now
	a.reservedMark = a.moved
	return true
}

func (a *Account) setWaiting(now time.Duration, waiting bool) {
	if waiting == a.waiting {
		return
	}
	a.idle = a.idleAt(now)
	a.updatedAt = max(a.updatedAt, now)
	a.waiting = waiting
	if waiting {
		a.waitingSince = now
		a.budget.waiters.Add(1)
	} else {
		a.budget.waiters.Add(-1)
	}
}

// setListed lists the account when it first matters to a review, until it has ended and
// is empty. So the budget's lock is taken twice in a connection's life, not for each batch.
func (a *Account) setListed() {
	b := a.budget
	switch {
	case a.listed == nil && (a.charge() > 0 || a.waiting):
		b.mu.Lock()
		a.listed = b.accounts.PushBack(a)
		b.mu.Unlock()
	case a.listed != nil && a.Ended && a.charge() == 0:
		b.mu.Lock()
		b.accounts.Remove(a.listed)
		a.listed = nil
		b.mu.Unlock()
	}
}
