package netcode

import (
	"fmt"

	"github.com/wiresocket-go/stack/batchio"
)

// openSocket returns the caller's socket, or else a new one on address.
func openSocket(given batchio.Conn, address string) (batchio.Conn, error) {
	if given != nil {
		return given, nil
	}
	socket, err := batchio.Listen(address, batchio.Config{})
	if err != nil {
		return nil, fmt.Errorf("netcode: %w", err)
	}
	return socket, nil
}

// discard closes a socket, if there is one, that err has made useless.
func discard(socket batchio.Conn, err error) error {
	if socket != nil {
		_ = socket.Close() // err matters more
	}
	return err
}
