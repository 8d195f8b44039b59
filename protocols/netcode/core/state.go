package core

import "fmt"

// State is where a client stands, numbered as in "Client State Machine". The
// negative ones are failures.
type State int

// The states.
const (
	StateTokenExpired State = iota - 6
	StateInvalidToken
	StateTimedOut
	StateResponseTimedOut
	StateRequestTimedOut
	StateDenied
	StateDisconnected
	StateSendingRequest
	StateSendingResponse
	StateConnected
)

var stateNames = [...]string{
	"token expired", "invalid token", "timed out", "response timed out", "request timed out",
	"denied", "disconnected", "sending request", "sending response", "connected",
}

// String describes s in a word or three.
func (s State) String() string {
	if s < StateTokenExpired || s > StateConnected {
		return fmt.Sprintf("State(%d)", int(s))
	}
	return stateNames[s-StateTokenExpired]
}
