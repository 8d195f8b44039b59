package batchio

import (
	"encoding/binary"
	"net/netip"

	"golang.org/x/sys/unix"
)

// A control message is a size_t length, two C ints (level and type), and data,
// padded to a word; see cmsg(3).
const (
	wordSize      = unix.SizeofCmsghdr - 8
	controlHeader = unix.SizeofCmsghdr

	// Ours take at most 88 bytes, for a marked train from an IPv6 address. A
	// borrowed socket may have more switched on.
	sendControlSize = 88
	readControlSize = 256
)

func padded(n int) int { return (n + wordSize - 1) &^ (wordSize - 1) }

// parseControl sets m's segment size, local address and ECN field from the control messages in b.
func parseControl(m *Message, b []byte, order binary.ByteOrder) {
	for len(b) >= controlHeader {
		size := uint64(order.Uint32(b))
		if wordSize == 8 {
			size = order.Uint64(b)
		}
		if size < controlHeader || size > uint64(len(b)) {
			return
		}
		level, kind, data := order.Uint32(b[wordSize:]), order.Uint32(b[wordSize+4:]), b[controlHeader:size]
		switch {
		case level == unix.SOL_UDP && kind == unix.UDP_GRO && len(data) >= 4:
			// A C int, although UDP_SEGMENT's is a uint16.
			if segment := int(int32(order.Uint32(data))); 0 < segment && segment < len(m.Data) {
				m.SegmentSize = segment
			}
		case level == unix.IPPROTO_IP && kind == unix.IP_PKTINFO && len(data) >= unix.SizeofInet4Pktinfo:
			// ipi_spec_dst is ours even for a broadcast.
			m.Local = replySource(netip.AddrFrom4([4]byte(data[4:])), 0)
		case level == unix.IPPROTO_IPV6 && kind == unix.IPV6_PKTINFO && len(data) >= unix.SizeofInet6Pktinfo:
			m.Local = replySource(netip.AddrFrom16([16]byte(data)).Unmap(), order.Uint32(data[16:]))
		case level == unix.IPPROTO_IP && kind == unix.IP_TOS && len(data) >= 1:
			// One byte, although IPV6_TCLASS's is a C int.
			m.ECN = ECN(data[0] & ecnMask)
		case level == unix.IPPROTO_IPV6 && kind == unix.IPV6_TCLASS && len(data) >= 4:
			m.ECN = ECN(order.Uint32(data) & ecnMask)
		}
		b = b[min(padded(int(size)), len(b)):]
	}
}

// replySource returns the address that a datagram came to, if a reply can come from it.
func replySource(addr netip.Addr, ifindex uint32) netip.Addr {
	switch {
	case addr.IsUnspecified() || addr.IsMulticast():
		return netip.Addr{}
	case addr.IsLinkLocalUnicast():
		return withZone(addr, ifindex)
	}
	return addr
}

// appendControl appends the control messages for m's segment size and local address.
func appendControl(b []byte, m *Message) []byte {
	var data []byte
	if size := m.segment(); size < len(m.Data) {
		b, data = appendHeader(b, unix.SOL_UDP, unix.UDP_SEGMENT, 2)
		binary.NativeEndian.PutUint16(data, uint16(size))
	}
	switch local := m.Local.Unmap(); {
	case local.Is4():
		b, data = appendHeader(b, unix.IPPROTO_IP, unix.IP_PKTINFO, unix.SizeofInet4Pktinfo)
		*(*[4]byte)(data[4:]) = local.As4()
	case local.Is6():
		b, data = appendHeader(b, unix.IPPROTO_IPV6, unix.IPV6_PKTINFO, unix.SizeofInet6Pktinfo)
		*(*[16]byte)(data) = local.As16()
		binary.NativeEndian.PutUint32(data[16:], zoneIndex(local))
	}
	return b
}

// appendHeader adds a control message within b's capacity, and returns its zeroed data too.
func appendHeader(b []byte, level, kind uint32, size int) (all, data []byte) {
	all = b[:len(b)+controlHeader+padded(size)]
	msg := all[len(b):]
	clear(msg)
	if wordSize == 8 {
		binary.NativeEndian.PutUint64(msg, uint64(controlHeader+size))
	} else {
		binary.NativeEndian.PutUint32(msg, uint32(controlHeader+size))
	}
	binary.NativeEndian.PutUint32(msg[wordSize:], level)
	binary.NativeEndian.PutUint32(msg[wordSize+4:], kind)
	return all, msg[controlHeader:][:size]
}
