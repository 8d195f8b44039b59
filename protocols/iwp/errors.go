package iwp

import (
	"errors"
	"fmt"

	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/protocols/iwp/internal/flow"
	"github.com/wiresocket-go/stack/protocols/iwp/internal/inner"
	"github.com/wiresocket-go/stack/protocols/iwp/internal/session"
)

// Match these with [errors.Is]. What was closed on this side gives [net.ErrClosed].
var (
	// ErrTimeout reports 15 s without a handshake, or 25 s of silence after one. If
	// the socket was refusing our packets, the error also matches the socket's.
	ErrTimeout = session.ErrTimeout
	// ErrPeerBroken ends a connection whose peer sent a message with a wrong hash, or
	// began one twice in different ways.
	ErrPeerBroken = session.ErrPeerBroken
	// ErrExhausted ends a connection that has sent 2^32 messages.
	ErrExhausted = session.ErrExhausted
	// ErrTooLarge refuses a message of more than [MaxMessage] bytes.
	ErrTooLarge = session.ErrTooLarge
	// ErrRoutes refuses routes that are too few, too many or wrongly signed.
	ErrRoutes = inner.ErrRoutes
	// ErrUnacknowledged reports that a connection ended with messages that the peer
	// may or may not have.
	ErrUnacknowledged = errors.New("iwp: messages were not acknowledged")
	// ErrWouldBlock is what a Try method returns instead of waiting. Advice and
	// routes, which never wait, are refused with it while 64 such messages are unsent.
	ErrWouldBlock = drive.ErrWouldBlock
)

// A Rejection is the error for a listener's signed refusal, and holds its reason.
type Rejection string

// The reasons that our listener gives. Dial never sees another, "bad time", because
// the refusal is as far from its clock as it is from the listener's.
const (
	ErrBadNetID Rejection = flow.BadNetID
	ErrDenied   Rejection = flow.Denied // by [ServerConfig.Authorize]
	ErrBusy     Rejection = flow.Busy   // full, or no longer accepting
	ErrBadAuth  Rejection = flow.BadAuth
)

// Error implements error.
func (r Rejection) Error() string { return fmt.Sprintf("iwp: rejected: %q", string(r)) }
