package batchio

var _ ReadLender = (*Socket)(nil)

// BorrowRead implements [ReadLender]. Only a socket from [Listen] lends, and only on Linux's
// batched path. It begins to lend with the batch that follows a first request, and then holds a
// second descriptor until nobody has borrowed for a second. At most 64 sockets of a process do so.
func (s *Socket) BorrowRead() bool { return s.lender != nil && s.lender.borrow() }

// ServeBorrowed implements [ReadLender].
func (s *Socket) ServeBorrowed(batches int) { s.lender.serve(batches) }

// RecallRead implements [ReadLender].
func (s *Socket) RecallRead() {
	if s.lender != nil {
		s.lender.recall()
	}
}

// A lender is the part of a driver that implements [ReadLender].
type lender interface {
	borrow() bool
	serve(batches int)
	recall()
	// close ends Serve's wait. The Socket is marked as closed before.
	close()
}
