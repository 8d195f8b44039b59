package drive

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
)

// A Resolver finds the addresses of a host. A [*net.Resolver] is one.
type Resolver interface {
	LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error)
}

// Resolve turns "host:port" into the address that answers will come from, which is
// never IPv4-mapped. Like package net, it prefers IPv4.
func Resolve(ctx context.Context, address string) (netip.AddrPort, error) {
	if addr, err := netip.ParseAddrPort(address); err == nil {
		return netip.AddrPortFrom(Reachable(addr.Addr()), addr.Port()), ctx.Err()
	}
	addrs, err := ResolveAll(ctx, nil, address)
	if err != nil {
		return netip.AddrPort{}, err
	}
	return addrs[0], nil
}

// ResolveAll is [Lookup] for "host:port", and puts the IPv4 addresses first. The port may
// be the name of a service, and an empty host means this machine.
func ResolveAll(ctx context.Context, resolver Resolver, address string) ([]netip.AddrPort, error) {
	host, service, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	port, err := net.DefaultResolver.LookupPort(ctx, "udp", service)
	if err != nil {
		return nil, err
	}
	addrs, err := Lookup(ctx, resolver, cmp.Or(host, "0.0.0.0"), uint16(port))
	slices.SortStableFunc(addrs, func(a, b netip.AddrPort) int { return a.Addr().BitLen() - b.Addr().BitLen() })
	return addrs, err
}

// Lookup returns each [Reachable] address of host once, in the resolver's order: one at
// least, or an error. An IP address needs no resolver, and nil means [net.DefaultResolver].
func Lookup(ctx context.Context, resolver Resolver, host string, port uint16) ([]netip.AddrPort, error) {
	if ip, err := netip.ParseAddr(host); err == nil {
		return []netip.AddrPort{netip.AddrPortFrom(Reachable(ip), port)}, ctx.Err()
	}
	if resolver == nil {
		resolver = net.DefaultResolver
	}
	ips, err := resolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		return nil, err
	}
	var addrs []netip.AddrPort
	for _, ip := range ips {
		addr := netip.AddrPortFrom(Reachable(ip), port)
		if !slices.Contains(addrs, addr) {
			addrs = append(addrs, addr)
		}
	}
	if len(addrs) == 0 {
		return nil, fmt.Errorf("%s has no address", host)
	}
	return addrs, nil
}

// Reachable returns the address at which to dial ip. As in package net, a wildcard
// means this machine.
func Reachable(ip netip.Addr) netip.Addr {
	ip = ip.Unmap()
	switch ip {
	case netip.IPv4Unspecified():
		return netip.AddrFrom4([4]byte{127, 0, 0, 1})
	case netip.IPv6Unspecified():
		return netip.IPv6Loopback()
	}
	return ip
}
