package batchio

import (
	"errors"
	"fmt"
	"net/netip"
)

// ErrTooLarge is matched, through [errors.Is], by the error for a datagram that
// does not fit the way to its peer. Smaller ones and other peers are unaffected.
var ErrTooLarge = errors.New("datagram too large")

// A TooLargeError says which datagram was too large. It matches [ErrTooLarge].
type TooLargeError struct {
	Addr netip.AddrPort
	Size int   // of the datagram
	Err  error // the system's
}

func (e *TooLargeError) Error() string {
	return fmt.Sprintf("batchio: send %d bytes to %v: %v (%v)", e.Size, e.Addr, ErrTooLarge, e.Err)
}

// Unwrap returns [ErrTooLarge] and the system's error.
func (e *TooLargeError) Unwrap() []error { return []error{ErrTooLarge, e.Err} }

var (
	errNoAddress = errors.New("no address")
	errServing   = errors.New("batchio: Serve is already running")
)

// sendError names the peer and, where size is the cause, matches ErrTooLarge.
func sendError(addr netip.AddrPort, size int, cause error) error {
	if errors.Is(cause, errMessageSize) {
		return &TooLargeError{Addr: addr, Size: size, Err: cause}
	}
	return fmt.Errorf("batchio: send to %v: %w", addr, cause)
}
