package netcode

import (
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/protocols/netcode/core"
)

// Sizes in bytes.
const (
	MaxPayload   = core.MaxPayload
	TokenSize    = core.TokenSize
	UserDataSize = core.UserDataSize
)

type (
	// Key is the secret that a token service shares with its servers: 32 random bytes.
	Key = crypto.Key
	// Event is what a [Server] receives.
	Event = core.Event
	// Peer is one client's connection to a [Server].
	Peer = core.Peer
	// EventKind tells what an [Event] reports.
	EventKind = core.EventKind
	// State is where a [Client] stands. The negative ones are failures.
	State = core.State
	// Stats counts what a [Client] or [Server] has done.
	Stats = core.Stats
)

// The kinds of [Event], in the order that each peer has them.
const (
	Connected    = core.Connected
	Payload      = core.Payload
	Disconnected = core.Disconnected
)

// The states, numbered from -6 to 3 as in the standard.
const (
	StateTokenExpired     = core.StateTokenExpired
	StateInvalidToken     = core.StateInvalidToken
	StateTimedOut         = core.StateTimedOut
	StateResponseTimedOut = core.StateResponseTimedOut
	StateRequestTimedOut  = core.StateRequestTimedOut
	StateDenied           = core.StateDenied
	StateDisconnected     = core.StateDisconnected
	StateSendingRequest   = core.StateSendingRequest
	StateSendingResponse  = core.StateSendingResponse
	StateConnected        = core.StateConnected
)

// Why a connection failed or ended. One that was ended from this side reports
// [net.ErrClosed].
var (
	ErrInvalidToken    = core.ErrInvalidToken    // the token is malformed
	ErrTokenExpired    = core.ErrTokenExpired    // connecting outlasted the token
	ErrRequestTimeout  = core.ErrRequestTimeout  // the last server is down, or refuses the token
	ErrResponseTimeout = core.ErrResponseTimeout // the last server fell silent in the handshake
	ErrDenied          = core.ErrDenied          // the last server is full
	ErrTimeout         = core.ErrTimeout         // a connected peer fell silent
	ErrDisconnected    = core.ErrDisconnected    // the peer left
)

// Why one call failed, leaving the connection as it was.
var (
	ErrPayloadSize = core.ErrPayloadSize // empty, or over MaxPayload
	ErrWouldBlock  = core.ErrWouldBlock  // from TrySend and TryRecv only
)
