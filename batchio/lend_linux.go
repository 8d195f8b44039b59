package batchio

import (
	"sync"
	"sync/atomic"
	"time"
)

const (
	// Serve stops lending when nobody has borrowed for lendIdle, or for lendMisses of its own turns.
	lendIdle   = time.Second
	lendMisses = 32
)

// lending lets Serve and a borrower take turns to read a socket.
//
// The runtime's poller lets one goroutine wait on a descriptor, so while Serve lends it waits on a
// [standby], and leaves the socket to the borrower. The borrower turns the standby's watch off for the
// time of its loan. So at every moment one of the two is woken by a datagram, and no timer is involved.
type lending struct {
	socket *batched
	wanted atomic.Bool // somebody has tried to borrow while Serve did not lend

	turn    sync.Mutex // held by whoever reads while Serve lends; it guards the next four
	reader  *reader    // nil unless Serve lends
	misses  int        // Serve's turns since the last loan
	loans   int        // since Serve last looked
	batches int        // that are left of the loan

	mu       sync.Mutex // guards the rest
	standby  *standby   // changed with both locks held
	lent     bool
	expired  bool // a recall has set the socket's deadline
	recalled atomic.Bool

	drainLoan func(fd uintptr) bool // bound once
}

// lend is Serve for as long as others borrow.
func (l *lending) lend(r *reader) {
	defer l.wanted.Store(false)
	s, err := openStandby(r.raw)
	if err != nil {
		return // Serve reads as before
	}
	l.setStandby(s, r)
	defer s.close()
	defer l.setStandby(nil, nil)
	read := func(fd uintptr) {
		for r.drain(fd) && !r.closed() {
			l.misses++
		}
	}
	takeTurn := func(uintptr) (leave bool) {
		if !s.take() {
			return false
		}
		l.turn.Lock()
		defer l.turn.Unlock()
		l.misses++
		return r.raw.Control(read) != nil || l.misses > lendMisses
	}
	for s.file.SetReadDeadline(time.Now().Add(lendIdle)) == nil && !r.closed() {
		if s.raw.Read(takeTurn) == nil || !l.wasBorrowed() {
			return
		}
	}
}

// setStandby begins or ends the lending. It waits for a loan that is under way.
func (l *lending) setStandby(s *standby, r *reader) {
	l.turn.Lock()
	defer l.turn.Unlock()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.standby = s
	l.reader = r
	l.misses = 0
	l.loans = 0
}

// wasBorrowed reports whether a loan has begun since the last call. It waits for the end of one
// that is under way, so a borrower that waits for long costs no further timer.
func (l *lending) wasBorrowed() bool {
	l.turn.Lock()
	defer l.turn.Unlock()
	was := l.loans > 0
	l.loans = 0
	return was
}

func (l *lending) borrow() bool {
	if !l.turn.TryLock() {
		return false
	}
	if l.reader == nil {
		l.wanted.Store(standbys.Load() < maxStandbys)
		l.turn.Unlock()
		return false
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.lent = true
	return true
}

func (l *lending) serve(batches int) {
	l.misses = 0
	l.loans++
	l.batches = batches
	l.standby.watch(false)
	defer l.endLoan()
	if l.drainLoan == nil {
		l.drainLoan = l.drain
	}
	_ = l.socket.raw.Read(l.drainLoan) // a recall and a close end it with an error; Serve deals with any other
}

// drain is [reader.drain] for a borrower.
func (l *lending) drain(fd uintptr) (leave bool) {
	r := l.reader
	defer r.dropInbox()
	for l.batches > 0 && !l.recalled.Load() && !r.closed() {
		switch r.readBatch(fd) {
		case nothingQueued:
			return false
		case readFailed:
			return true
		case readLast:
			l.batches--
			return l.batches == 0 || l.recalled.Load() || r.closed()
		case readSome:
			l.batches--
		}
	}
	return true
}

func (l *lending) endLoan() {
	l.mu.Lock()
	l.lent = false
	l.recalled.Store(false)
	if l.expired {
		l.expired = false
		// This may lift the deadline of a Close, but every reader looks for that before it waits.
		_ = l.socket.conn.SetReadDeadline(time.Time{})
	}
	l.mu.Unlock()
	l.standby.watch(true)
	l.turn.Unlock()
}

func (l *lending) recall() {
	l.mu.Lock()
	defer l.mu.Unlock()
	// A borrower that is in the handler looks for a recall before it waits again.
	if l.lent && !l.recalled.Swap(true) && l.socket.state.Load() != stateHandling {
		l.expired = true
		_ = l.socket.conn.SetReadDeadline(longAgo) // a closed socket has nobody to wake
	}
}

func (l *lending) close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.standby != nil {
		_ = l.standby.file.SetReadDeadline(longAgo) // it is open, and takes deadlines
	}
}
