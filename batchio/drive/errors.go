package drive

import "errors"

// ErrSocketBlocked is the send error of a [Writer] whose queue is full, or whose socket
// has taken nothing for a peer for a second.
var ErrSocketBlocked = errors.New("the socket is blocked in a write")

// ErrWouldBlock is how a core says that a call cannot be served yet. It matches the
// ErrWouldBlock of package channel.
var ErrWouldBlock error = wouldBlockError{}

// wouldBlockError matches every error whose WouldBlock method reports true. That is
// how this package and package channel recognize each other's, since neither may import the other.
type wouldBlockError struct{}

func (wouldBlockError) Error() string    { return "the call would have to wait" }
func (wouldBlockError) WouldBlock() bool { return true }

func (wouldBlockError) Is(target error) bool {
	other, ok := target.(interface{ WouldBlock() bool })
	return ok && other.WouldBlock()
}
