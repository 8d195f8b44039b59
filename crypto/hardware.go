//go:build !purego

package crypto

import (
	"runtime"

	"golang.org/x/sys/cpu"
)

// HasAESHardware reports whether [AES256GCM] runs on the processor's own instructions in this
// program. It is then the faster cipher. Otherwise it is the slower, and its time may depend on the key.
func HasAESHardware() bool {
	// These are the architectures for which Go has assembly. A 386 program has none,
	// whatever its processor can do.
	switch runtime.GOARCH {
	case "amd64":
		return cpu.X86.HasAES && cpu.X86.HasPCLMULQDQ && cpu.X86.HasSSE41 && cpu.X86.HasSSSE3
	case "arm64":
		return cpu.ARM64.HasAES && cpu.ARM64.HasPMULL
	case "s390x":
		return cpu.S390X.HasAES && cpu.S390X.HasAESCBC && cpu.S390X.HasAESCTR && cpu.S390X.HasGHASH
	case "ppc64", "ppc64le":
		return true
	default:
		return false
	}
}
