package batchio

import "golang.org/x/sys/unix"

const errMessageSize = unix.EMSGSIZE

// dontFragment tries both families; the one that does not apply fails harmlessly.
func dontFragment(fd uintptr) {
	_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_DONTFRAG, 1)
	_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_DONTFRAG, 1)
}
