// Package cmsg writes and reads the control messages that Linux exchanges beside UDP
// datagrams: the segment size, the local address and the ECN field. It makes no system call,
// and handles the layout of any machine on any other.
//
// A control message is a size_t length, two C ints (level and type), and data, padded to a
// word; see cmsg(3).
package cmsg

import (
	"encoding/binary"
	"math/bits"
	"net/netip"
)

// Levels and types, which are the same on all of Linux's architectures.
const (
	levelIP, ipTOS, ipPktinfo          = 0, 1, 8
	levelUDP, udpSegment, udpGRO       = 17, 103, 104
	levelIPv6, ipv6Pktinfo, ipv6Tclass = 41, 50, 67
)

// The sizes of C's int, in_pktinfo and in6_pktinfo.
const intSize, pktinfo4Size, pktinfo6Size = 4, 12, 20

// ecnMask selects the ECN field from the IPv4 type of service or the IPv6 traffic class.
const ecnMask = 3

// A Layout is a machine's word size and byte order. The zero value is 32 bits, little-endian.
type Layout struct {
	Word64    bool
	BigEndian bool
}

// Native returns the layout of this machine.
func Native() Layout {
	return Layout{Word64: bits.UintSize == 64, BigEndian: binary.NativeEndian.Uint16([]byte{0, 1}) == 1}
}

// Received is what control messages say of the data that they came with.
type Received struct {
	// SegmentSize is the size of each datagram but the last, or zero if none is stated.
	SegmentSize int
	// Local is the address to reply from. It is zero if there is none, as for multicast.
	Local netip.Addr
	// Interface is the index of the interface, if Local is a link-local IPv6 address.
	Interface uint32
	// ECN is the two bits of RFC 3168.
	ECN uint8
}

// Parse reads the control messages of one recvmsg. It skips those that it does not know or
// whose data is too short, and stops at one whose length is impossible.
func (l Layout) Parse(b []byte) (r Received) {
	word, header := l.word(), l.header()
	for len(b) >= header {
		size := l.size(b)
		if size < uint64(header) || size > uint64(len(b)) {
			break
		}
		level, kind, data := l.uint32(b[word:]), l.uint32(b[word+intSize:]), b[header:size]
		switch {
		case level == levelUDP && kind == udpGRO && len(data) >= intSize:
			// A C int, although UDP_SEGMENT's is a uint16.
			r.SegmentSize = max(int(int32(l.uint32(data))), 0)
		case level == levelIP && kind == ipPktinfo && len(data) >= pktinfo4Size:
			// ipi_spec_dst is ours even for a broadcast.
			r.Local, r.Interface = replySource(netip.AddrFrom4([4]byte(data[4:])), 0)
		case level == levelIPv6 && kind == ipv6Pktinfo && len(data) >= pktinfo6Size:
			r.Local, r.Interface = replySource(netip.AddrFrom16([16]byte(data)).Unmap(), l.uint32(data[16:]))
		case level == levelIP && kind == ipTOS && len(data) >= 1:
			// One byte, although IPV6_TCLASS's is a C int.
			r.ECN = data[0] & ecnMask
		case level == levelIPv6 && kind == ipv6Tclass && len(data) >= intSize:
			r.ECN = uint8(l.uint32(data) & ecnMask)
		}
		b = b[min(l.padded(int(size)), len(b)):]
	}
	return r
}

// replySource returns the address that a datagram came to, if a reply can come from it, and
// the interface if the address needs one.
func replySource(addr netip.Addr, ifindex uint32) (netip.Addr, uint32) {
	switch {
	case addr.IsUnspecified() || addr.IsMulticast():
		return netip.Addr{}, 0
	case addr.Is6() && addr.IsLinkLocalUnicast():
		return addr, ifindex
	}
	return addr, 0
}

// AppendSegmentSize appends UDP_SEGMENT, which has the kernel cut the data into datagrams of this size.
func (l Layout) AppendSegmentSize(b []byte, size uint16) []byte {
	b, data := l.appendMessage(b, levelUDP, udpSegment, 2)
	if l.BigEndian {
		size = bits.ReverseBytes16(size)
	}
	binary.LittleEndian.PutUint16(data, size)
	return b
}

// AppendSource appends IP_PKTINFO or IPV6_PKTINFO, to send from local, and nothing if that is
// zero. An IPv4-mapped address counts as IPv4. The index of the interface is for IPv6 only.
func (l Layout) AppendSource(b []byte, local netip.Addr, ifindex uint32) []byte {
	var data []byte
	switch local := local.Unmap(); {
	case local.Is4():
		b, data = l.appendMessage(b, levelIP, ipPktinfo, pktinfo4Size)
		*(*[4]byte)(data[4:]) = local.As4()
	case local.Is6():
		b, data = l.appendMessage(b, levelIPv6, ipv6Pktinfo, pktinfo6Size)
		*(*[16]byte)(data) = local.As16()
		l.putUint32(data[16:], ifindex)
	}
	return b
}

// AppendTrafficClass appends IP_TOS or IPV6_TCLASS, whose two lowest bits are the ECN field.
// The choice follows the peer's family, and not the socket's.
func (l Layout) AppendTrafficClass(b []byte, peer netip.Addr, class uint8) []byte {
	var data []byte
	if peer.Unmap().Is4() {
		b, data = l.appendMessage(b, levelIP, ipTOS, intSize)
	} else {
		b, data = l.appendMessage(b, levelIPv6, ipv6Tclass, intSize)
	}
	l.putUint32(data, uint32(class))
	return b
}
