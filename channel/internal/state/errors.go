package state

import (
	"errors"
	"fmt"
	"net"
)

// Errors of a [Channel]'s calls.
var (
	// ErrClosed says that this end closed. It matches [net.ErrClosed].
	ErrClosed error = closedError("closed")
	// ErrClosedByPeer says that the other end closed. It matches [net.ErrClosed].
	ErrClosedByPeer error = closedError("closed by the peer")
	// ErrWouldBlock says that there is no event to receive, or no room to send one.
	// It matches the ErrWouldBlock of package batchio/drive.
	ErrWouldBlock error = wouldBlockError{}
	// ErrEventTooLarge says that an event is over either end's limit.
	ErrEventTooLarge = errors.New("event too large")
	// ErrReservedType refuses an event of type 255, which closes a channel (§10.1).
	ErrReservedType = errors.New("event type 255 is reserved")
	// ErrUnanswered ends a v1 channel that has used up its retries (§11.6).
	ErrUnanswered = errors.New("the peer acknowledged no retry")
)

// Errors about what a peer sent, beside [ErrEventTooLarge] and [wire.ErrMalformed].
var (
	// ErrRefused says that data was not kept, and must not be acknowledged.
	ErrRefused = errors.New("no room for the data")
	// ErrViolation says that the peer overran its credit or corrupted a stream.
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

// Loss says which reliable events the peer had not acknowledged
// when their channel was reset or ended. It may have received some of them.
// A channel numbers its reliable events from 0, in the order of sending.
type Loss struct {
	Channel uint8
	First   uint64 // the number of the first such event
	Count   uint64 // how many; 0 after a reset that lost nothing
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
