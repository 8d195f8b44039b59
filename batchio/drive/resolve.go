package drive

import (
	"cmp"
	"context"
	"net"
	"net/netip"
	"slices"
)

// Resolve turns "host:port" into the address that answers will come from, which is
// never IPv4-mapped. Like package net, it prefers IPv4.
func Resolve(ctx context.Context, address string) (netip.AddrPort, error) {
	if addr, err := netip.ParseAddrPort(address); err == nil {
		return netip.AddrPortFrom(Reachable(addr.Addr()), addr.Port()), ctx.Err()
	}
	host, service, err := net.SplitHostPort(address)
	if err != nil {
		return netip.AddrPort{}, err
	}
	port, err := net.DefaultResolver.LookupPort(ctx, "udp", service)
	if err != nil {
		return netip.AddrPort{}, err
	}
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", cmp.Or(host, "0.0.0.0"))
	if err != nil {
		return netip.AddrPort{}, err
	}
	i := max(slices.IndexFunc(ips, func(ip netip.Addr) bool { return ip.Unmap().Is4() }), 0)
	return netip.AddrPortFrom(Reachable(ips[i]), uint16(port)), nil
}

// Reachable returns the address at which to dial ip. As in package net, a wildcard
// means this machine.
func Reachable(ip netip.Addr) netip.Addr {
	switch ip = ip.Unmap(); ip {
	case netip.IPv4Unspecified():
		return netip.AddrFrom4([4]byte{127, 0, 0, 1})
	case netip.IPv6Unspecified():
		return netip.IPv6Loopback()
	}
	return ip
}
