//go:build !linux && !darwin && !windows

package batchio

import (
	"errors"
	"syscall"
)

const errMessageSize = syscall.EMSGSIZE

func dontFragment(uintptr) {}

func reusePort(uintptr) error { return errors.ErrUnsupported }
