package memory

import (
	"cmp"
	"slices"
	"time"

	"github.com/wiresocket-go/stack/reliability"
)

const (
	// reviewInterval is the least time between two reviews for the sake of waiters. Each
	// account adds reviewCost, so that a large server spends a bounded share of its time.
	reviewInterval = 20 * time.Millisecond
	reviewCost     = 20 * time.Microsecond

	// readerTimeout is how long the first waiter waits before events that the application
	// has left unread are given up for it. Those have been acknowledged, so they go late.
	readerTimeout = 30 * time.Second
)

// A review decides who gets room and who loses it, from a copy of each account.
type review struct {
	budget  *Budget
	now     time.Duration
	entries []reviewEntry
	changed []Holder
}

type reviewEntry struct {
	accountState
	account *Account
	aborted bool
}

// ReviewDue reports whether [Budget.Review] has work.
func (b *Budget) ReviewDue(now time.Duration) bool {
	return now >= b.NextReview() || b.Full() && (!b.noVictims.Load() || int64(now) >= b.reviewAt.Load())
}

// NextReview returns when waiters are next looked at, or Never if there are none.
func (b *Budget) NextReview() time.Duration {
	if b.waiters.Load() == 0 {
		return reliability.Never
	}
	return time.Duration(b.reviewAt.Load())
}

// Review gives room to the connections that wait, and aborts those that are in their
// way. It returns both kinds, which have to be run. The caller holds no connection's lock.
func (b *Budget) Review(now time.Duration) []Holder {
	b.reviewing.Lock()
	defer b.reviewing.Unlock()
	if !b.ReviewDue(now) {
		return nil
	}
	r := review{budget: b, now: now, entries: b.entries[:0]}
	accounts := b.listedAccounts()
	for _, a := range accounts {
		if state := a.checkReservation(now); state.charge() > 0 || state.waiting {
			r.entries = append(r.entries, reviewEntry{accountState: state, account: a})
		}
	}
	b.reviewAt.Store(int64(now + reviewInterval + time.Duration(len(accounts))*reviewCost))
	r.enforceLimit()
	b.noVictims.Store(b.Full())
	r.serveWaiters()
	clear(r.entries)
	b.entries = r.entries
	if b.waiters.Load() == 0 {
		b.entries = nil
		b.first = nil
	}
	return r.changed
}

func (b *Budget) listedAccounts() []*Account {
	b.mu.Lock()
	defer b.mu.Unlock()
	accounts := make([]*Account, 0, b.accounts.Len())
	for e := b.accounts.Front(); e != nil; e = e.Next() {
		accounts = append(accounts, e.Value.(*Account))
	}
	return accounts
}

// checkReservation takes back a reservation that is being filled too slowly, and
// returns the account's state. The connection may ask again, behind those that wait.
func (a *Account) checkReservation(now time.Duration) accountState {
	a.mu.Lock()
	defer a.mu.Unlock()
	if elapsed := now - a.reservedAt; a.reserved > 0 && elapsed >= progressPeriod {
		if int64(a.moved-a.reservedMark) < a.reserved/64*int64(elapsed/progressPeriod) {
			a.budget.committed.Add(-a.reserved)
			a.reserved = 0
		}
		a.reservedAt = now
		a.reservedMark = a.moved
	}
	return a.accountState
}

// grant ends the account's wait if there is room for it under ceiling.
func (a *Account) grant(now time.Duration, ceiling int64) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.waiting && a.reserve(now, a.need(a.budget.limit), ceiling) {
		a.setWaiting(now, false)
	}
	return !a.waiting
}

// pick returns the entries that are still there and pass a test.
func (r *review) pick(test func(*reviewEntry) bool) []*reviewEntry {
	var picked []*reviewEntry
	for i := range r.entries {
		if e := &r.entries[i]; !e.aborted && test(e) {
			picked = append(picked, e)
		}
	}
	return picked
}

func (r *review) stalled(e *reviewEntry) bool { return e.idleAt(r.now) >= progressPeriod }

// goesLate reports whether a stalled connection is aborted for a waiter only after readerTimeout.
// A small one may be merely idle, and frees little.
func (e *reviewEntry) goesLate() bool { return e.waitsForReader() || e.small() }

// victims returns those that pass a test and may be aborted, in the order in which they
// go: the stalled first, those with a reservation last, and among equals those that
// hold most beyond what they have lately passed on.
func (r *review) victims(test func(*reviewEntry) bool) []*reviewEntry {
	class := func(e *reviewEntry) int {
		switch {
		case r.stalled(e) && !e.goesLate():
			return 0
		case r.stalled(e):
			return 1
		case e.reserved == 0:
			return 2
		default:
			return 3
		}
	}
	weight := func(e *reviewEntry) int64 { return e.Held - e.turnover(r.now) }
	victims := r.pick(func(e *reviewEntry) bool { return e.charge() > 0 && (!e.small() || r.stalled(e)) && test(e) })
	slices.SortStableFunc(victims, func(a, b *reviewEntry) int {
		return cmp.Or(cmp.Compare(class(a), class(b)), cmp.Compare(weight(b), weight(a)))
	})
	return victims
}

func (r *review) abort(e *reviewEntry) {
	e.aborted = true
	e.account.holder.Abort(r.now)
	r.changed = append(r.changed, e.account.holder)
}

// enforceLimit aborts connections while the limit is passed. Waiting cannot prevent that
// where the application sends, or where one packet allocates far more than its size.
func (r *review) enforceLimit() {
	if !r.budget.Full() {
		return
	}
	for _, e := range r.victims(func(*reviewEntry) bool { return true }) {
		// Going well under saves another search at once, but is worth only a stalled connection.
		if !r.budget.Full() && (!r.stalled(e) || r.budget.held.Load() <= r.budget.sixteenths(15)) {
			return
		}
		r.abort(e)
	}
}

// shortfall returns how much has to be freed before a waiter fits.
func (r *review) shortfall(e *reviewEntry) int64 {
	return r.budget.committed.Load() + e.need(r.budget.limit) - e.ceiling(r.budget)
}

// commitments returns what would be freed with these connections.
func commitments(entries []*reviewEntry) (sum int64) {
	for _, e := range entries {
		if !e.aborted {
			sum += e.charge() + e.reserved
		}
	}
	return sum
}

// serveWaiters gives room in the order of asking. Stalled connections are aborted for a
// waiter only if that makes it fit, and only if the waiter itself makes use of memory.
func (r *review) serveWaiters() {
	b := r.budget
	waiters := r.pick(func(e *reviewEntry) bool { return e.waiting })
	slices.SortStableFunc(waiters, func(a, b *reviewEntry) int { return cmp.Compare(a.waitingSince, b.waitingSince) })
	deserves := func(e *reviewEntry) bool { return !e.aborted && !r.stalled(e) && !e.waitsForReader() }
	blockedFor := r.noteFirst(waiters, deserves)
	stalled := r.victims(func(e *reviewEntry) bool {
		return r.stalled(e) && (!e.goesLate() || min(blockedFor, e.idleAt(r.now)) >= readerTimeout)
	})
	reclaimable := commitments(stalled)
	finishing := commitments(r.pick(func(e *reviewEntry) bool { return e.reserved > 0 && !r.stalled(e) }))
	queued := false // an earlier waiter will fit once the reservations have ended
	for _, e := range waiters {
		if e.aborted || queued && !e.minor(b) {
			continue
		}
		for deserves(e) && r.shortfall(e) > 0 && r.shortfall(e) <= reclaimable {
			reclaimable -= commitments(stalled[:1])
			r.abort(stalled[0])
			stalled = stalled[1:]
		}
		if e.account.grant(r.now, e.ceiling(b)) {
			e.waiting = false
			e.reserved = e.need(b.limit)
			if !r.stalled(e) {
				finishing += e.charge() + e.reserved
			}
			r.changed = append(r.changed, e.account.holder)
		} else if deserves(e) && r.shortfall(e) <= reclaimable+finishing {
			queued = true
		}
	}
	r.watchForDeadlock(r.pick(func(e *reviewEntry) bool { return e.waiting && deserves(e) }), blockedFor)
}

// noteFirst returns for how long the first waiter that passes a test has been the first.
func (r *review) noteFirst(waiters []*reviewEntry, test func(*reviewEntry) bool) time.Duration {
	b := r.budget
	i := slices.IndexFunc(waiters, test)
	if i < 0 {
		b.first = nil
		return 0
	}
	if b.first != waiters[i].account {
		b.first = waiters[i].account
		b.servedAt = r.now
	}
	return r.now - max(b.servedAt, waiters[i].waitingSince)
}

// watchForDeadlock deals with waiters that hold so much between them that none could
// finish if all other memory were free. The nearest to its end gets the last of the limit,
// or else the room of partial frames that will be resent, or else that of other waiters.
func (r *review) watchForDeadlock(waiters []*reviewEntry, blockedFor time.Duration) {
	b := r.budget
	if len(waiters) == 0 {
		b.spare.Store(b.committed.Load() < b.sixteenths(14))
		return
	}
	room := func(e *reviewEntry) int64 { return e.ceiling(b) - e.need(b.limit) }
	byRoom := func(x, y *reviewEntry) int { return cmp.Compare(room(x), room(y)) }
	nearest := slices.MaxFunc(waiters, byRoom)
	held := commitments(waiters)
	b.spare.Store(held < room(slices.MinFunc(waiters, byRoom))-b.limit/32 && b.committed.Load() < b.limit-b.limit/64)
	if held <= room(nearest) || len(r.pick(func(e *reviewEntry) bool { return e.reserved > 0 && !r.stalled(e) })) > 0 {
		return
	}
	if blockedFor < time.Second { // what was in flight when they began to wait has to drain first
		return
	}
	if nearest.account.grant(r.now, b.limit-b.limit/32) {
		r.changed = append(r.changed, nearest.account.holder)
		b.servedAt = r.now
		return
	}
	for _, e := range waiters {
		if e != nearest && e.Resendable > 0 && held > room(nearest) {
			held -= e.Resendable
			e.account.holder.DropResendable(r.now)
			b.servedAt = r.now
		}
	}
	if blockedFor < progressPeriod || b.servedAt == r.now {
		return
	}
	for _, e := range r.victims(func(e *reviewEntry) bool { return e.waiting && e != nearest && !e.waitsForReader() }) {
		if held <= room(nearest) {
			return
		}
		held -= e.charge()
		r.abort(e)
	}
}
