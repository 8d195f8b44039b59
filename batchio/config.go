package batchio

import (
	"cmp"
	"fmt"
	"math"
)

const (
	defaultBuffer = 4 << 20
	// maxBuffer is the largest size that Linux can double in a C int.
	maxBuffer = math.MaxInt32 / 2
)

// Config tunes a [Socket]. The zero value is the fastest.
type Config struct {
	_ [0]func() // not comparable, so that it can gain fields of any type

	// ReadBuffer and WriteBuffer are the kernel buffer sizes to ask for, in bytes;
	// zero means 4 MiB. Linux caps them at net.core.rmem_max and wmem_max unless
	// the process has CAP_NET_ADMIN. [Stats] tells what was granted.
	ReadBuffer, WriteBuffer int
	// Portable selects the portable path on Linux too.
	Portable bool
	// DisableOffload keeps batched system calls, but uses neither GSO nor GRO.
	DisableOffload bool
	// ReusePort lets several sockets bind one address (SO_REUSEPORT). Listen fails
	// on systems other than Linux and macOS, and Wrap ignores it.
	ReusePort bool
}

// resolve checks c and returns it with its defaults filled in.
func (c Config) resolve() (Config, error) {
	if c.ReadBuffer < 0 {
		return c, fmt.Errorf("batchio: Config.ReadBuffer is negative: %d", c.ReadBuffer)
	}
	if c.WriteBuffer < 0 {
		return c, fmt.Errorf("batchio: Config.WriteBuffer is negative: %d", c.WriteBuffer)
	}
	c.ReadBuffer = min(cmp.Or(c.ReadBuffer, defaultBuffer), maxBuffer)
	c.WriteBuffer = min(cmp.Or(c.WriteBuffer, defaultBuffer), maxBuffer)
	return c, nil
}

// ProbeUDPRecvBufSize returns the receive buffer, in bytes, that a UDP socket gets
// when it asks for requested. On Linux it tries a socket and undoes the kernel's
// doubling. Elsewhere, or if it cannot open one, it returns requested.
func ProbeUDPRecvBufSize(requested int) int { return probeReadBuffer(requested) }
