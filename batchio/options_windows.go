package batchio

import (
	"errors"

	"golang.org/x/sys/windows"
)

const errMessageSize = windows.WSAEMSGSIZE

// optDontFragment is both IP_DONTFRAGMENT and IPV6_DONTFRAG in ws2ipdef.h.
const optDontFragment = 14

// dontFragment tries both families; the one that does not apply fails harmlessly.
func dontFragment(fd uintptr) {
	for _, level := range []int{windows.IPPROTO_IP, windows.IPPROTO_IPV6} {
		_ = windows.SetsockoptInt(windows.Handle(fd), level, optDontFragment, 1)
	}
}

func reusePort(uintptr) error { return errors.ErrUnsupported }
