package session

import (
	"cmp"
	"errors"
	"fmt"
)

// sendErrors remembers why the socket refused packets. They count as lost, and the
// error only explains a failure that follows.
type sendErrors struct {
	last error // of the last batch
	// data is the error of the last batch with a fragment. It is kept apart because a
	// socket may refuse full packets and take the keepalives.
	data        error
	lastHadData bool
}

// NoteSendResult takes the socket's error, or nil, for the last batch that Pull filled.
func (s *Session) NoteSendResult(err error) {
	s.sendErrors.last = err
	if s.sendErrors.lastHadData {
		s.sendErrors.data = err
	}
}

// WithSendError adds to cause the error that keeps our packets from leaving, if any does.
func (s *Session) WithSendError(cause error) error {
	err := s.sendErrors.last
	if s.Unacked() > 0 {
		err = cmp.Or(err, s.sendErrors.data)
	}
	return JoinSendError(cause, err)
}

// JoinSendError returns an error that matches cause, and sendErr unless that is nil.
func JoinSendError(cause, sendErr error) error {
	if sendErr == nil || errors.Is(cause, sendErr) {
		return cause
	}
	return fmt.Errorf("%w; sending fails: %w", cause, sendErr)
}
