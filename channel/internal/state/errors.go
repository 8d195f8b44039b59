package state

import (
	"errors"
	"fmt"
	"net"
)

// Errors of an [Opening]'s calls. Package channel exports and documents them.
var (
	ErrClosed        error = closedError("closed")
	ErrClosedByPeer  error = closedError("closed by the peer")
	ErrWouldBlock    error = wouldBlockError{}
	ErrEventTooLarge       = errors.New("event too large")
	ErrReservedType        = errors.New("event type 255 is reserved")
	ErrUnanswered          = errors.New("the peer acknowledged no retry")
)

// Errors about what a peer sent, beside [ErrEventTooLarge] and [wire.ErrMalformed].
var (
	ErrRefused   = errors.New("no room for the data")
	ErrViolation = errors.New("protocol violation")
)

type closedError string

func (e closedError) Error() string      { return string(e) }
func (closedError) Is(target error) bool { return target == net.ErrClosed }

// wouldBlockError matches every error whose WouldBlock method reports true. That is
// how this package and batchio/drive recognize each other's, since neither may import the other.
type wouldBlockError struct{}

func (wouldBlockError) Error() string    { return "the call would block" }
func (wouldBlockError) WouldBlock() bool { return true }

func (wouldBlockError) Is(target error) bool {
	other, ok := target.(interface{ WouldBlock() bool })
	return ok && other.WouldBlock()
}

// A Loss has the fields of channel.UndeliveredError, which documents them.
type Loss struct {
	Channel uint8
	First   uint64
	Count   uint64
	Cause   error
}

func (e *Loss) Error() string {
	if e.Count == 0 {
		return fmt.Sprintf("channel %d: %v", e.Channel, e.Cause)
	}
	return fmt.Sprintf("channel %d: events %d to %d were not acknowledged: %v", e.Channel, e.First, e.First+e.Count-1, e.Cause)
}

// Unwrap returns the cause.
func (e *Loss) Unwrap() error { return e.Cause }
