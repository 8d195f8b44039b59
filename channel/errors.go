package channel

import (
	"fmt"

	"github.com/wiresocket-go/stack/channel/internal/state"
	"github.com/wiresocket-go/stack/channel/internal/stream"
)

// Errors of the calls of a [Channel] or a [Stream].
var (
	// ErrClosed says that this end closed. It matches [net.ErrClosed].
	ErrClosed = state.ErrClosed
	// ErrClosedByPeer says that the other end closed. It matches [net.ErrClosed].
	ErrClosedByPeer = state.ErrClosedByPeer
	// ErrWouldBlock says that there is no event to receive, or no room to send one.
	// It matches the ErrWouldBlock of package batchio/drive.
	ErrWouldBlock = state.ErrWouldBlock
	// ErrEventTooLarge says that an event is over either end's limit.
	ErrEventTooLarge = state.ErrEventTooLarge
	// ErrReservedType refuses an event of type 255, which closes a channel (§10.1).
	ErrReservedType = state.ErrReservedType
	// ErrUnanswered ends a v1 channel that has used up its retries (§11.6).
	ErrUnanswered = state.ErrUnanswered
)

// Errors about what a peer sent, beside [ErrEventTooLarge] and [wire.ErrMalformed].
var (
	// ErrRefused says that data was not kept, and must not be acknowledged.
	ErrRefused = state.ErrRefused
	// ErrViolation says that the peer overran its credit or corrupted a stream.
	ErrViolation = state.ErrViolation
)

// UndeliveredError says which reliable events the peer had not acknowledged
// when their channel was reset or ended. It may have received some of them.
// A channel numbers its reliable events from 0, in the order of sending.
type UndeliveredError struct {
	Channel uint8
	First   uint64 // the number of the first such event
	Count   uint64 // how many; 0 after a reset that lost nothing
	Cause   error
}

func (e *UndeliveredError) Error() string { return (*state.Loss)(e).Error() }

// Unwrap returns the cause.
func (e *UndeliveredError) Unwrap() error { return e.Cause }

// publicError gives a loss its public type, and returns any other error as it is.
func publicError(err error) error {
	if loss, ok := err.(*state.Loss); ok { //nolint:errorlint // a loss is never wrapped
		return (*UndeliveredError)(loss)
	}
	return err
}

// StreamError is the error of a stream that has been aborted.
type StreamError struct {
	Code   uint64 // the application's own
	Remote bool   // the peer aborted it
}

func (e *StreamError) Error() string { return (*stream.Abort)(e).Error() }

// streamError gives an abort its public type, and returns any other error as it is.
func streamError(err error) error {
	if abort, ok := err.(*stream.Abort); ok { //nolint:errorlint // an abort is never wrapped
		return (*StreamError)(abort)
	}
	return err
}

// UndeliveredStreamsError says that streams had bytes, or an end, which the peer had not acknowledged
// when their link was reset or ended. It may have received some of them.
type UndeliveredStreamsError struct {
	Streams int
	Bytes   uint64 // of all those streams
	Cause   error
}

func (e *UndeliveredStreamsError) Error() string {
	return fmt.Sprintf("%d streams were not delivered to their end, with %d bytes unacknowledged: %v", e.Streams, e.Bytes, e.Cause)
}

// Unwrap returns the cause.
func (e *UndeliveredStreamsError) Unwrap() error { return e.Cause }
