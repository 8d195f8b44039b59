//go:build !linux && !darwin && !windows

package batchio

import (
	"errors"
	"syscall"
)

const errMessageSize = syscall.EMSGSIZE

func dontFragment(uintptr) bool { return false }

func reusePort(uintptr) error { return errors.ErrUnsupported }
