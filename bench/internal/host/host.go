// Package host holds what a measurement needs from the operating system.
package host

import (
	"net"
	"net/netip"
)

// SocketBuffer is what every UDP socket asks for, each way.
const SocketBuffer = 4 << 20

// Loopback is a free port on 127.0.0.1.
var Loopback = netip.MustParseAddrPort("127.0.0.1:0")

// ListenUDP opens a socket with large buffers.
func ListenUDP(addr netip.AddrPort) (*net.UDPConn, error) {
	u, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr))
	if err != nil {
		return nil, err
	}
	// A system that refuses the size keeps its default, for all transports alike.
	_ = u.SetReadBuffer(SocketBuffer)
	_ = u.SetWriteBuffer(SocketBuffer)
	return u, nil
}

// Addr returns the address that u is bound to.
func Addr(u *net.UDPConn) netip.AddrPort { return u.LocalAddr().(*net.UDPAddr).AddrPort() }
