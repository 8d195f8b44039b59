//go:build purego

package crypto

// HasAESHardware reports whether [AES256GCM] runs on the processor's own instructions in this
// program. With the build tag purego it never does.
func HasAESHardware() bool { return false }
