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
	drain := r.drain
	for !b.closed() {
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
	for range readsPerTurn {
		if r.closed() {
			break
		}
		if r.in == nil || r.in.tier != r.tier {
			r.dropInbox()
			r.in = borrowInbox(r.tier)
		}
		n, errno := r.kernel.recv(fd, r.in.hdrs)
		r.received.calls.Add(1)
		if errno == unix.EAGAIN {
			r.dropInbox()
			return false
		}
		if errno != 0 {
			r.failed()
			continue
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
			break
		}
		r.deliver(r.handle, msgs)
		// A short read met either the end of the queue or an error that arrived during
		// the call. That error, like any later datagram, is a new edge, and the poller
		// keeps edges for as long as we stay inside one RawConn.Read.
		if n < len(r.in.hdrs) && !r.closed() {
			r.dropInbox()
			return false
		}
	}
	return true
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
