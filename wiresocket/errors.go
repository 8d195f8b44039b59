package wiresocket

import (
	"errors"
	"fmt"
	"strconv"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

// Errors, to be told apart with [errors.Is].
var (
	// ErrClosed says that this end closed the channel, stream, connection or listener.
	// It matches [net.ErrClosed].
	ErrClosed = channel.ErrClosed
	// ErrClosedByPeer says that the peer closed the channel, stream or connection. For
	// a connection, a [CloseError] holds its reason. It matches [net.ErrClosed].
	ErrClosedByPeer = channel.ErrClosedByPeer
	// ErrTimeout says that a dial got no answer, or that the peer stayed silent.
	ErrTimeout = core.ErrTimeout
	// ErrUnanswered ends a channel whose v1 peer is alive but acknowledged none of
	// [ReliableCfg]'s retries.
	ErrUnanswered = channel.ErrUnanswered
	// ErrPeerRestarted says that the server no longer knows the connection.
	ErrPeerRestarted = core.ErrPeerRestarted
	// ErrReset says that a persistent connection has started afresh. It comes with
	// its cause, once from each channel, and the connection goes on.
	ErrReset = core.ErrReset
	// ErrEventTooLarge says that an event is over either end's MaxEventSize.
	ErrEventTooLarge = channel.ErrEventTooLarge
	// ErrReservedType refuses an event of type [CloseEvent].
	ErrReservedType = channel.ErrReservedType
	// ErrWouldBlock is what a Try call returns instead of waiting.
	ErrWouldBlock = channel.ErrWouldBlock
	// ErrPacketSize ends a connection whose path carries small packets but drops those of
	// 512 bytes, or of MaxPacketSize if that is less. In plain v1 it also ends one whose
	// packets have shrunk too far for an event that is queued.
	ErrPacketSize = core.ErrPacketSize
	// ErrPortUnreachable comes with the [ErrTimeout] of a dial whose server's host has said that
	// nothing listens on the port. Only a dial from a socket of its own asks that.
	ErrPortUnreachable = core.ErrPortUnreachable
	// ErrOverloaded ends a dial or a connection for which the server has no room.
	ErrOverloaded = core.ErrOverloaded
	// ErrEvicted ends the connections of a key given to [Listener.Evict].
	ErrEvicted = core.ErrEvicted
	// ErrViolation ends a connection on which one end broke the protocol.
	ErrViolation = channel.ErrViolation
)

// UndeliveredError says which reliable events of a channel were not acknowledged:
// Count of them, from number First, where the channel's first is 0. The peer may
// have received some. It unwraps to its Cause.
type UndeliveredError = channel.UndeliveredError

// UndeliveredStreamsError says how many Bytes, of how many Streams, were not acknowledged
// when their connection ended or was reset. It unwraps to its Cause.
type UndeliveredStreamsError = channel.UndeliveredStreamsError

// StreamError is the error of a stream after [Stream.Abort]. It has the Code that was given
// there, and Remote says that the peer aborted.
type StreamError = channel.StreamError

// Reason is what an application tells its peer when it closes a connection: a Code
// and a Text of its own, and in Redial whether a persistent client should dial
// again. Plain v1 carries none of it. It stays comparable.
type Reason struct {
	Code   uint64 // the application's own
	Text   string // for people; cut to fit one packet
	Redial bool   // a persistent client should dial again
}

// CloseError is the error of a connection that the peer closed. It embeds the
// peer's [Reason] and matches [ErrClosedByPeer]. Its message quotes the peer's
// text; the Text field is as the peer sent it.
type CloseError struct {
	Reason
	cause error // if it was not the peer's application
}

func newCloseError(reason core.Reason, cause error) error {
	if errors.Is(cause, core.ErrRefused) {
		return &RefusedError{Code: reason.Code, Text: reason.Text}
	}
	return &CloseError{Reason: Reason(reason), cause: cause}
}

// Error quotes the peer's text, so that it cannot control a terminal.
func (e *CloseError) Error() string {
	s := "connection closed by the peer"
	if e.cause != nil {
		s += ": " + e.cause.Error()
	}
	if e.Code != 0 {
		s += fmt.Sprintf(": code %d", e.Code)
	}
	if e.Text != "" {
		s += ": " + strconv.Quote(e.Text)
	}
	return s
}

// Unwrap returns ErrClosedByPeer, and the cause if there is one.
func (e *CloseError) Unwrap() []error {
	if e.cause == nil {
		return []error{ErrClosedByPeer}
	}
	return []error{ErrClosedByPeer, e.cause}
}

// ConfigError says that a field of a [DialConfig] or a [ServerConfig] is impossible.
type ConfigError struct {
	_ [0]func() // not comparable, so that it can gain fields of any type

	Field   string
	Problem string
}

func (e *ConfigError) Error() string { return "bad config: " + e.Field + " " + e.Problem }
