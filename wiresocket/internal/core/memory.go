package core

import (
	"container/list"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// idleBytes is the part of each connection's memory that the limit leaves out. It
	// covers the state of about ten channels, so idle connections take none of the limit.
	idleBytes = 12 << 10
	// pageBytes is the least that a channel allocates for its data.
	pageBytes = 8 << 10
	// smallBytes is what a connection may hold, idleBytes included, without being made to
	// wait or being aborted: a page in each direction, and the state of a few channels.
	smallBytes = 24 << 10
	// stepBytes is the least room that a connection asks for. Where no event's size is
	// known, it asks for this much at a time.
	stepBytes = 32 << 10

	// progressPeriod is the time in which a connection has to move its quota of bytes.
	progressPeriod = 5 * time.Second
	// maxCopies bounds the arrivals that count as progress, as a multiple of what is held.
	// v1 resends a frame whole, so duplicates must count, but not for ever.
	maxCopies = 16
)

// A memoryHolder is a connection as a [memoryBudget] sees it. The budget holds no
// lock of an account when it calls these.
type memoryHolder interface {
	// abortForMemory ends the connection, and frees what it holds.
	abortForMemory(now time.Duration)
	// dropResendable frees what the peer is going to send again in any case.
	dropResendable(now time.Duration)
}

// memoryUsage is what a connection reports to its account.
type memoryUsage struct {
	held    int64  // bytes allocated
	unread  int64  // bytes of whole events that wait for the application
	missing int64  // bytes yet to come of the events that have begun to arrive
	arrived uint64 // bytes of data taken in so far
	passed  uint64 // bytes read by the application or acknowledged by the peer so far
	heardAt time.Duration
	ended   bool

	resendable int64 // the part of held that dropResendable would free
}

// charge returns the part of the memory that counts against the limit.
func (u *memoryUsage) charge() int64 { return max(0, u.held-idleBytes) }

// waitsForReader reports whether most of the memory is the application's to free.
func (u *memoryUsage) waitsForReader() bool { return 2*u.unread >= u.charge() && u.unread > 0 }

// A memoryBudget shares a limit among the connections of a server. It is safe for
// concurrent use.
//
// An event is of no use until it is whole, so letting all of them grow would fill the
// limit with parts. A connection therefore takes in data only while the rest of its
// events would fit, as in the banker's algorithm. Above half of the limit that room is
// reserved for it, and a connection that finds none waits for [memoryBudget.review].
type memoryBudget struct {
	limit int64

	held      atomic.Int64 // the charges of all accounts
	committed atomic.Int64 // those and their reservations
	waiters   atomic.Int64
	spare     atomic.Bool  // waiters may take a packet now and then: see takeInterval
	noVictims atomic.Bool  // the last review could not get under the limit
	reviewAt  atomic.Int64 // the earliest time for the next review

	reviewing sync.Mutex
	servedAt  time.Duration // when the first waiter last changed; under reviewing
	first     *memoryAccount
	entries   []reviewEntry // kept for the next review while any wait

	mu       sync.Mutex
	accounts list.List // of *memoryAccount: those that have ever been more than small
}

// largestEvent returns the size of the largest event that fits a limit, with what
// is allocated around it.
func largestEvent(limit int64) int64 { return limit - limit/64 - 2*pageBytes }

// sixteenths returns n sixteenths of the limit.
func (b *memoryBudget) sixteenths(n int64) int64 { return b.limit / 16 * n }

// pressed reports whether connections should be accounted for page by page.
func (b *memoryBudget) pressed() bool { return b.committed.Load() > b.sixteenths(6) }

// full reports whether the connections hold more than the limit.
func (b *memoryBudget) full() bool { return b.held.Load() > b.limit }

// commit adds to the commitments unless they would pass ceiling.
func (b *memoryBudget) commit(bytes, ceiling int64) bool {
	for {
		before := b.committed.Load()
		if before+bytes > ceiling {
			return false
		}
		if b.committed.CompareAndSwap(before, before+bytes) {
			return true
		}
	}
}

// A memoryAccount is one connection's part of a [memoryBudget].
type memoryAccount struct {
	budget *memoryBudget
	holder memoryHolder
	listed *list.Element // changed only by update

	mu sync.Mutex
	accountState
}

// accountState is the part of an account that a review takes a copy of.
type accountState struct {
	memoryUsage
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

// update takes in a connection's usage. It reports whether the connection has to
// refuse data, and whether it is under memory pressure and should give little credit.
// It has one caller at a time.
func (a *memoryAccount) update(now time.Duration, u memoryUsage) (wait, pressure bool) {
	b := a.budget
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.waiting || a.reserved > 0 && a.moved == a.reservedMark && u.arrived == a.arrived {
		// A partial frame that is dropped while its sender waits is going to come again.
		u.missing = max(u.missing, a.missing+a.resendable-u.resendable)
	}
	a.noteProgress(now, &u)
	grown := u.charge() - a.charge()
	a.memoryUsage = u
	reserved := a.reservationAfter(grown)
	if grown != 0 || reserved != a.reserved {
		b.held.Add(grown)
		b.committed.Add(grown + reserved - a.reserved)
	}
	a.reserved = reserved
	a.setWaiting(now, !a.mayGrow(now))
	a.setListed()

	short := b.waiters.Load() > 0 || b.held.Load() > b.sixteenths(12)
	return a.waiting, a.waiting || short && a.charge()-a.turnover(now) > smallBytes
}

// noteProgress counts what has moved between the last usage and u.
func (a *memoryAccount) noteProgress(now time.Duration, u *memoryUsage) {
	a.idle = a.idleAt(now)
	a.updatedAt = max(a.updatedAt, now)
	passed := int64(u.passed - a.passed)
	a.unpassed = max(0, min(a.unpassed-maxCopies*passed, maxCopies*u.held))
	arrived := min(int64(u.arrived-a.arrived), maxCopies*u.held-a.unpassed)
	if a.missing == 0 && u.missing == 0 && u.unread <= a.unread {
		arrived = 0 // data behind a gap brings no event nearer
	}
	a.unpassed += arrived
	a.moved += uint64(passed + arrived)
	if a.held <= smallBytes || int64(a.moved-a.mark) >= quota(u.held) {
		a.mark = a.moved
		a.idle = 0
	}
	if now-a.periodStart >= 2*progressPeriod {
		a.passedMarks[0] = a.passed
	}
	if now-a.periodStart >= progressPeriod {
		a.passedMarks = [2]uint64{a.passed, a.passedMarks[0]}
		a.periodStart = now
	}
}

// quota returns how many bytes a connection has to move in a progressPeriod. It grows
// with what is held, so that a trickle cannot keep much memory.
func quota(held int64) int64 { return max(min(held/16, 32<<10), held/256) }

// idleAt returns for how long the connection has not met its quota. Time that it was
// made to wait in the middle of an event does not count, as long as its peer is there.
func (s *accountState) idleAt(now time.Duration) time.Duration {
	from := s.updatedAt
	if s.waiting && s.missing > 0 && !s.waitsForReader() {
		from = max(from, s.heardAt+progressPeriod)
	}
	return s.idle + max(0, now-from)
}

// turnover returns the bytes passed on in the last one or two periods.
func (s *accountState) turnover(now time.Duration) int64 {
	if now-s.periodStart >= 2*progressPeriod {
		return 0
	}
	return int64(s.passed - s.passedMarks[1])
}

// need returns the room that the connection asks for. A sixty-fourth covers what
// is allocated around the data.
func (s *accountState) need(limit int64) int64 {
	return max(1, min(s.missing+s.missing/64+stepBytes, limit-s.charge()))
}

// reservationAfter returns what is left of the reservation once the charge has grown.
// It ends when it no longer covers what is missing, so each event takes its own turn.
func (a *memoryAccount) reservationAfter(grown int64) int64 {
	left := min(a.reserved-max(0, grown), a.need(a.budget.limit))
	finished := a.missing == 0 && a.moved != a.reservedMark
	if a.ended || finished || left < min(a.missing, a.budget.limit-a.charge()) {
		return 0
	}
	return max(0, left)
}

// ceiling returns how far the commitments may rise for this connection's sake. Unread
// events must leave room for those that the application waits for, and large events
// for streams of small ones, unless an event could not fit otherwise.
func (s *accountState) ceiling(b *memoryBudget) int64 {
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
func (s *accountState) minor(b *memoryBudget) bool { return s.missing <= max(stepBytes, b.limit/256) }

// mayGrow reports whether the connection may take in data, and reserves room if it must.
func (a *memoryAccount) mayGrow(now time.Duration) bool {
	b := a.budget
	need := a.need(b.limit)
	after := b.committed.Load() + need
	switch {
	case a.ended || a.reserved > 0 || a.held+a.missing <= smallBytes:
		return true
	case a.missing <= stepBytes && a.turnover(now) >= a.charge() && a.streamHasRoom(now, after):
		return true // a stream that is being read gives back what it takes
	case a.waiting:
		return false
	case a.missing <= stepBytes:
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
func (a *memoryAccount) streamHasRoom(now time.Duration, committed int64) bool {
	b := a.budget
	little := max(b.limit/64, a.turnover(now)/8)
	return committed <= b.sixteenths(15) || a.charge() <= little && b.held.Load() <= b.limit-b.limit/64
}

// reserve sets room aside for the connection, unless the commitments would pass ceiling.
func (a *memoryAccount) reserve(now time.Duration, bytes, ceiling int64) bool {
	if !a.budget.commit(bytes, ceiling) {
		return false
	}
	a.reserved = bytes
	a.reservedAt = now
	a.reservedMark = a.moved
	return true
}

func (a *memoryAccount) setWaiting(now time.Duration, waiting bool) {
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
func (a *memoryAccount) setListed() {
	b := a.budget
	switch {
	case a.listed == nil && (a.held > smallBytes || a.waiting):
		b.mu.Lock()
		a.listed = b.accounts.PushBack(a)
		b.mu.Unlock()
	case a.listed != nil && a.ended && a.held <= smallBytes:
		b.mu.Lock()
		unlist(&b.accounts, &a.listed)
		b.mu.Unlock()
	}
}
