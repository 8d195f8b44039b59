package core

import (
	"cmp"
	"errors"
	"fmt"
)

// sendErrors remembers why the socket refused packets. They count as lost, and the
// error only explains a failure that follows.
type sendErrors struct {
	last error // of the last batch
	// data is the error of the last batch with a segment. It is kept apart because a
	// socket may refuse full packets and take the keepalives.
	data        error
	lastHadData bool
}

// NoteSendResult takes the socket's error, or nil, for the last batch that Pull filled.
func (c *Conn) NoteSendResult(err error) {
	c.sendErrors.last = err
	if c.sendErrors.lastHadData {
		c.sendErrors.data = err
	}
}

// WithSendError adds to cause the error that keeps our packets from leaving, if any does.
func (c *Conn) WithSendError(cause error) error {
	err := c.sendErrors.last
	if c.held > 0 {
		err = cmp.Or(err, c.sendErrors.data)
	}
	if err == nil || errors.Is(cause, err) {
		return cause
	}
	return fmt.Errorf("%w; sending fails: %w", cause, err)
}
