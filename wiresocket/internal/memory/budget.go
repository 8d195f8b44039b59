// Package memory shares a server's limit on memory among its connections. Each reports what
// it holds to its [Account], and learns whether it has to refuse data for a while. A review
// of the [Budget] serves those that wait, and aborts those that hold memory without progress.
//
// The package starts no goroutine and reads no clock.
package memory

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
	// PageBytes is the least that a channel allocates for its data.
	PageBytes = 8 << 10
	// SmallBytes is what a connection may hold, idleBytes included, without being made to
	// wait: a page in each direction, and the state of a few channels. Such a connection is
	// aborted only if it is charged and moves nothing at all.
	SmallBytes = 24 << 10
	// stepBytes is the least room that a connection asks for. Where no event's size is
	// known, it asks for this much at a time.
	stepBytes = 32 << 10

	// progressPeriod is the time in which a connection has to move its quota of bytes.
	progressPeriod = 5 * time.Second
	// maxCopies bounds the arrivals that count as progress, as a multiple of what is held.
	// v1 resends a frame whole, so duplicates must count, but not for ever.
	maxCopies = 16
)

// A Holder is a connection as a [Budget] sees it. The budget holds no
// lock of an account when it calls these.
type Holder interface {
	// Abort ends the connection, and frees what it holds.
	Abort(now time.Duration)
	// DropResendable frees what the peer is going to send again in any case.
	DropResendable(now time.Duration)
}

// Usage is what a connection reports to its account.
type Usage struct {
	Held    int64  // bytes allocated
	Unread  int64  // bytes of whole events that wait for the application
	Missing int64  // bytes yet to come of the events that have begun to arrive
	Arrived uint64 // bytes of data taken in so far
	Passed  uint64 // bytes read by the application or acknowledged by the peer so far
	HeardAt time.Duration
	Ended   bool

	Resendable int64 // the part of Held that DropResendable would free
}

// charge returns the part of the memory that counts against the limit.
func (u *Usage) charge() int64 { return max(0, u.Held-idleBytes) }

// small reports whether the connection holds too little to be made to wait.
func (u *Usage) small() bool { return u.Held <= SmallBytes }

// waitsForReader reports whether most of the memory is the application's to free.
func (u *Usage) waitsForReader() bool { return 2*u.Unread >= u.charge() && u.Unread > 0 }

// A Budget shares a limit among the connections of a server. It is safe for
// concurrent use.
//
// An event is of no use until it is whole, so letting all of them grow would fill the
// limit with parts. A connection therefore takes in data only while the rest of its
// events would fit, as in the banker's algorithm. Above half of the limit that room is
// reserved for it, and a connection that finds none waits for [Budget.Review].
type Budget struct {
	limit int64

	held      atomic.Int64 // the charges of all accounts
	committed atomic.Int64 // those and their reservations
	waiters   atomic.Int64
	spare     atomic.Bool  // waiters may take a packet now and then: see takeInterval
	noVictims atomic.Bool  // the last review could not get under the limit
	reviewAt  atomic.Int64 // the earliest time for the next review

	reviewing sync.Mutex
	servedAt  time.Duration // when the first waiter last changed; under reviewing
	first     *Account
	entries   []reviewEntry // kept for the next review while any wait

	mu       sync.Mutex
	accounts list.List // of *Account: those that have ever been charged or have waited
}

// LargestEvent returns the size of the largest event that fits a limit, with what
// is allocated around it.
func LargestEvent(limit int64) int64 { return limit - limit/64 - 2*PageBytes }

// Init sets the limit, before any other call.
func (b *Budget) Init(limit int64) { b.limit = limit }

// NewAccount returns an empty account for a connection.
func (b *Budget) NewAccount(holder Holder) *Account { return &Account{budget: b, holder: holder} }

// Held returns the bytes that count against the limit.
func (b *Budget) Held() int64 { return b.held.Load() }

// Unused reports whether no account holds or reserves anything, or is listed for a review.
func (b *Budget) Unused() bool { return b.committed.Load() == 0 && len(b.listedAccounts()) == 0 }

// sixteenths returns n sixteenths of the limit.
func (b *Budget) sixteenths(n int64) int64 { return b.limit / 16 * n }

// pressed reports whether connections should be accounted for page by page.
func (b *Budget) pressed() bool { return b.committed.Load() > b.sixteenths(6) }

// Full reports whether the connections hold more than the limit.
func (b *Budget) Full() bool { return b.held.Load() > b.limit }

// commit adds to the commitments unless they would pass ceiling.
func (b *Budget) commit(bytes, ceiling int64) bool {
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
