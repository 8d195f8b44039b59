package batchio

import (
	"golang.org/x/sys/unix"

	"github.com/wiresocket-go/stack/batchio/cmsg"
)

// trafficClasses are a socket's own IPv4 type of service and IPv6 traffic class, without
// the ECN field. A control message replaces the whole byte, so it has to repeat them.
type trafficClasses struct{ v4, v6 uint8 }

// configureECN has the kernel report the field of each datagram. A dual-stack socket needs
// the options of both families; see ip(7) and ipv6(7).
func (b *batched) configureECN(fd uintptr, carriesIPv4 bool) {
	works := true
	if carriesIPv4 {
		works = b.set(fd, option{unix.IPPROTO_IP, unix.IP_RECVTOS, 1})
		b.classes.v4 = b.trafficClass(fd, unix.IPPROTO_IP, unix.IP_TOS)
	}
	if b.ipv6 {
		works = b.set(fd, option{unix.IPPROTO_IPV6, unix.IPV6_RECVTCLASS, 1}) && works
		b.classes.v6 = b.trafficClass(fd, unix.IPPROTO_IPV6, unix.IPV6_TCLASS)
	}
	b.ecn.Store(works)
}

func (b *batched) trafficClass(fd uintptr, level, name int) uint8 {
	class, err := b.kernel.option(fd, level, name)
	if err != nil {
		return 0
	}
	return uint8(class) &^ ecnMask
}

// appendECN appends the control message that marks m, if it needs one. Its kind follows
// the peer's family, and not the socket's.
func (c trafficClasses) appendECN(b []byte, m *Message) []byte {
	if m.ECN == NotECT {
		return b
	}
	class := c.v6
	if m.Addr.Addr().Unmap().Is4() {
		class = c.v4
	}
	return cmsg.Native().AppendTrafficClass(b, m.Addr.Addr(), class|uint8(m.ECN&ecnMask))
}

// retryUnmarked sends staged message i again without its mark, if the kernel may have refused
// it for that. It leaves the result as [writer.call] does. Marking is at fault, and stays off,
// only if the message then goes out: the same errors also answer a bad address or train.
func (w *writer) retryUnmarked(i int) error {
	refused := w.errno == unix.EINVAL || w.errno == unix.ENOPROTOOPT || w.errno == unix.EOPNOTSUPP
	if !refused || w.msgs[i].ECN == NotECT {
		return nil
	}
	w.hdrs[i].SetControllen(len(appendControl(w.slots[i].control[:0], &w.msgs[i])))
	err := w.call(w.hdrs[i : i+1])
	if err == nil && w.errno == 0 {
		w.ecn.Store(false)
	}
	return err
}
