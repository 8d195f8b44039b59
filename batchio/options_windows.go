package batchio

import (
	"errors"

	"golang.org/x/sys/windows"
)

const errMessageSize = windows.WSAEMSGSIZE

// optDontFragment is both IP_DONTFRAGMENT and IPV6_DONTFRAG in ws2ipdef.h.
const optDontFragment = 14

// dontFragment tries both families; the one that does not apply fails harmlessly.
// It reports whether either took.
func dontFragment(fd uintptr) (set bool) {
	for _, level := range []int{windows.IPPROTO_IP, windows.IPPROTO_IPV6} {
		err := windows.SetsockoptInt(windows.Handle(fd), level, optDontFragment, 1)
		set = set || err == nil
	}
	return set
}

func reusePort(uintptr) error { return errors.ErrUnsupported }
