package batchio

import "golang.org/x/sys/unix"

// readsPerTurn bounds a stay inside RawConn.Read under a flood. Only between
// stays can it tell that someone else has closed the descriptor.
const readsPerTurn = 64

// A reader is the state of one Serve.
type reader struct {
	*batched
	handle func([]Message)
	in     *inbox    // nil while the reader waits for the socket
	tier   int       // the size of inbox that the load calls for
	held   []Message // a batch to deliver after leaving RawConn.Read
	streak int       // failed reads in a row
}

func (b *batched) serve(handle func([]Message)) {
	r := &reader{batched: b, handle: handle}
	defer r.dropInbox()
	drain := func(fd uintptr) bool { return r.drain(fd) || b.lending.wanted.Load() }
	for !b.closed() {
		if b.lending.wanted.Load() {
			b.lending.lend(r)
		}
		if err := b.raw.Read(drain); err != nil {
			if !b.survives(err) {
				return
			}
			// After a bare EPOLLERR the poller fails every read until the socket's
			// next event, so take the error and the queue without it.
			r.failed()
			_ = b.raw.Control(func(fd uintptr) { r.drain(fd) })
		}
		b.deliver(handle, r.held)
		r.held = nil
	}
}

// drain reads and delivers what is queued. It returns false to wait until the
// socket is readable again, and true to leave RawConn.Read.
func (r *reader) drain(fd uintptr) bool {
	for i := 0; i < readsPerTurn && !r.closed() && r.held == nil; i++ {
		// A short read met either the end of the queue or an error that arrived during
		// the call. That error, like any later datagram, is a new edge, and the poller
		// keeps edges for as long as we stay inside one RawConn.Read.
		result := r.readBatch(fd)
		if result == nothingQueued || result == readLast && !r.closed() && r.held == nil {
			r.dropInbox()
			return false
		}
	}
	return true
}

// A readResult is what one system call has found.
type readResult uint8

const (
	nothingQueued readResult = iota
	readFailed
	readLast // a batch that has emptied the queue
	readSome // a batch after which more may be queued
)

// readBatch makes one system call, and delivers or holds what that returns.
func (r *reader) readBatch(fd uintptr) readResult {
	if r.in == nil || r.in.tier != r.tier {
		r.dropInbox()
		r.in = borrowInbox(r.tier)
	}
	n, errno := r.kernel.recv(fd, r.in.hdrs)
	r.received.calls.Add(1)
	if errno == unix.EAGAIN {
		return nothingQueued
	}
	if errno != 0 {
		r.failed()
		return readFailed
	}
	r.streak = 0
	msgs := r.in.take(n)
	if cut := n - len(msgs); cut > 0 {
		r.truncated.Add(uint64(cut))
	}
	r.resize(n)
	if r.borrowed {
		// The handler may close its own connection, which waits for RawConn.Read.
		r.held = msgs
	} else {
		r.deliver(r.handle, msgs)
	}
	if n < len(r.in.hdrs) {
		return readLast
	}
	return readSome
}

// resize picks the next inbox, given that n messages came into this one.
func (r *reader) resize(n int) {
	switch {
	case n == inboxSlots[r.tier]:
		r.tier = min(r.tier+1, len(inboxSlots)-1)
	case r.tier > 0 && n < inboxSlots[r.tier-1]:
		r.tier--
	}
}

func (r *reader) failed() {
	r.received.errors.Add(1)
	r.streak++
	pauseAfter(r.streak)
}

func (r *reader) dropInbox() {
	if r.in != nil {
		r.in.giveBack()
		r.in = nil
	}
}
