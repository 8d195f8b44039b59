package drive

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"syscall"
)

// wsaConnReset is how Windows reports an ICMP "port unreachable" on a UDP socket.
const wsaConnReset = syscall.Errno(10054)

// PortUnreachable sends an empty datagram to addr, and reports whether the host answers that
// nothing listens there before ctx ends. Only a connected socket hears of that, so it opens one.
// Anyone on the path can forge or drop the answer, which makes it a hint and no more.
func PortUnreachable(ctx context.Context, addr netip.AddrPort) bool {
	socket, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(addr))
	if err != nil {
		return false
	}
	defer socket.Close() //nolint:errcheck // nothing is queued
	stop := context.AfterFunc(ctx, func() { _ = socket.Close() })
	defer stop()
	_, err = socket.Write(nil)
	if err == nil {
		_, err = socket.Read(make([]byte, 1))
	}
	return errors.Is(err, syscall.ECONNREFUSED) || errors.Is(err, wsaConnReset)
}
