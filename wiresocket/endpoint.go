package wiresocket

import (
	"net/netip"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/wiresocket/internal/driver"
)

// Endpoint dials and listens on one socket, as NAT traversal needs, or a program
// with thousands of connections. [Dial] and [Listen] each make one of their own.
type Endpoint struct {
	driver *driver.Endpoint
}

// NewEndpoint starts to read from socket, until [Endpoint.Close] closes it. The
// socket may come from [batchio.Listen], from [batchio.Wrap] for a
// net.PacketConn that stays the caller's, or from a simulated network. Its writes may
// block: packets then wait in a bounded queue, beyond which they count as lost.
func NewEndpoint(socket batchio.Conn) *Endpoint { return &Endpoint{driver.NewEndpoint(socket)} }

// LocalAddr returns the address that the socket is bound to.
func (e *Endpoint) LocalAddr() netip.AddrPort { return e.driver.LocalAddr() }

// Close aborts the listener and all connections, closes the socket, and waits
// until nothing reads from it. A socket that blocks gets a second at most to take
// the last packets.
func (e *Endpoint) Close() error {
	e.driver.Close()
	return nil
}
