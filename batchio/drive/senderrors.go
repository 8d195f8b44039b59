package drive

import (
	"cmp"
	"errors"
	"fmt"
)

// SendErrors remembers why the socket refused a connection's packets. They count as
// lost, and the error only explains a failure that follows. The zero value has no error.
type SendErrors struct {
	last error // of the last batch
	// data is the error of the last batch with data. It is kept apart because a
	// socket may refuse full packets and take the keepalives.
	data error
}

// Note takes the socket's error for a batch, or nil if it was sent.
func (e *SendErrors) Note(err error, hadData bool) {
	e.last = err
	if hadData {
		e.data = err
	}
}

// Explain adds to cause the error of the last batch. If that was sent and data is still
// unacknowledged, it adds the error of the last batch with data.
func (e *SendErrors) Explain(cause error, unacked bool) error {
	if unacked {
		return JoinSendError(cause, cmp.Or(e.last, e.data))
	}
	return JoinSendError(cause, e.last)
}

// JoinSendError returns an error that matches cause, and sendErr unless that is nil.
func JoinSendError(cause, sendErr error) error {
	if sendErr == nil || errors.Is(cause, sendErr) {
		return cause
	}
	return fmt.Errorf("%w; sending fails: %w", cause, sendErr)
}
