package batchio

import "golang.org/x/sys/unix"

const errMessageSize = unix.EMSGSIZE

// dontFragment tries both families; the one that does not apply fails harmlessly.
// It reports whether either took.
func dontFragment(fd uintptr) bool {
	err4 := unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_DONTFRAG, 1)
	err6 := unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_DONTFRAG, 1)
	return err4 == nil || err6 == nil
}
