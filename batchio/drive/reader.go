package drive

import (
	"context"

	"github.com/wiresocket-go/stack/batchio"
)

// loanBatches is how many batches a call reads without being woken, before it leaves the socket to
// a call that they may be for. It allows for an ACK or two ahead of an answer.
const loanBatches = 4

// A Reader lets a blocked call read a socket in place of the socket's goroutine, so that the
// datagram which it waits for wakes it directly. See [WaitQueue.WaitReading].
type Reader struct {
	lender batchio.ReadLender
	recall func() // bound once

	// Only the borrower uses these. Registering with a context allocates, so the registration
	// stays if the same context has come twice in a row.
	lastDone   <-chan struct{}
	unregister func() bool // from lastDone, or nil
}

// NewReader returns a Reader of w's socket, or nil if that is no [batchio.ReadLender]. A type that
// only embeds one does not count, as its handler may wait.
func NewReader(w *Writer) *Reader {
	lender, ok := w.inline.(batchio.ReadLender)
	if !ok {
		return nil
	}
	return &Reader{lender: lender, recall: lender.RecallRead}
}

// Release lets go of the last call's context. Call it when the socket's Serve has returned. r may be nil.
func (r *Reader) Release() {
	if r != nil && r.unregister != nil {
		r.unregister()
		r.unregister = nil
	}
}

func (r *Reader) borrow() bool { return r != nil && r.lender.BorrowRead() }

// serve reads until the loan is recalled, as it is when ctx ends.
func (r *Reader) serve(ctx context.Context) {
	switch done := ctx.Done(); {
	case done == nil:
	case done != r.lastDone:
		r.Release()
		r.lastDone = done
		unregister := context.AfterFunc(ctx, r.recall)
		defer unregister()
	case r.unregister == nil:
		r.unregister = context.AfterFunc(ctx, r.recall)
	case ctx.Err() != nil: // before this loan began
		r.recall()
	}
	r.lender.ServeBorrowed(loanBatches)
}
