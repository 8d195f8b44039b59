package batchio

import (
	"encoding/binary"
	"net/netip"

	"golang.org/x/sys/unix"
)

// A sockaddr holds C's sockaddr_in or sockaddr_in6. Both begin with the family and
// the port; then comes the address, or the flow label, the address and the scope.
type sockaddr [unix.SizeofSockaddrInet6]byte

func (sa *sockaddr) addrPort() netip.AddrPort {
	port := binary.BigEndian.Uint16(sa[2:])
	if binary.NativeEndian.Uint16(sa[:]) == unix.AF_INET {
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte(sa[4:])), port)
	}
	addr := netip.AddrFrom16([16]byte(sa[8:])).Unmap()
	return netip.AddrPortFrom(withZone(addr, binary.NativeEndian.Uint32(sa[24:])), port)
}

// set stores a and returns its length. Linux takes a sockaddr_in on a dual-stack
// socket too, and itself refuses a family that the socket cannot reach.
func (sa *sockaddr) set(a netip.AddrPort) uint32 {
	*sa = sockaddr{}
	binary.BigEndian.PutUint16(sa[2:], a.Port())
	addr := a.Addr().Unmap()
	if addr.Is4() {
		binary.NativeEndian.PutUint16(sa[:], unix.AF_INET)
		*(*[4]byte)(sa[4:]) = addr.As4()
		return unix.SizeofSockaddrInet4
	}
	binary.NativeEndian.PutUint16(sa[:], unix.AF_INET6)
	*(*[16]byte)(sa[8:]) = addr.As16()
	binary.NativeEndian.PutUint32(sa[24:], zoneIndex(addr))
	return unix.SizeofSockaddrInet6
}
