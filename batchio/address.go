package batchio

import (
	"net"
	"net/netip"
)

func unmap(a netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(a.Addr().Unmap(), a.Port())
}

// addrPortOf returns a, unmapped, or zero if it is not an IP address and a port.
func addrPortOf(a net.Addr) netip.AddrPort {
	switch a := a.(type) {
	case nil:
		return netip.AddrPort{}
	case *net.UDPAddr:
		return unmap(a.AddrPort())
	default:
		parsed, _ := netip.ParseAddrPort(a.String())
		return unmap(parsed)
	}
}

// hasPathAddresses reports whether conn is a Unix socket, bound or not, or passes on
// the addresses of one.
func hasPathAddresses(conn net.PacketConn) bool {
	_, isUnix := conn.(*net.UnixConn)
	_, hasPath := conn.LocalAddr().(*net.UnixAddr)
	return isUnix || hasPath
}

// isIPv6 reports udp's family. Package net keeps an address at the length that the kernel gave it.
func isIPv6(udp *net.UDPConn) bool {
	bound, _ := udp.LocalAddr().(*net.UDPAddr)
	return bound != nil && len(bound.IP) == net.IPv6len
}
