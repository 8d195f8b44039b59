package batchio

import (
	"errors"
	"fmt"
	"net/netip"
)

// ErrTooLarge is matched, through [errors.Is], by the error for a datagram that
// does not fit the way to its peer. Smaller ones and other peers are unaffected.
var ErrTooLarge = errors.New("datagram too large")

var errNoAddress = errors.New("no address")

// sendError names the peer and, where size is the cause, matches ErrTooLarge.
func sendError(addr netip.AddrPort, size int, cause error) error {
	if errors.Is(cause, errMessageSize) {
		return fmt.Errorf("batchio: send %d bytes to %v: %w (%w)", size, addr, ErrTooLarge, cause)
	}
	return fmt.Errorf("batchio: send to %v: %w", addr, cause)
}
