package reliability

import (
	"crypto/sha256"
	"encoding/binary"
	"net/netip"
	"time"
)

const sourceSlots = 1 << 14

// SourceLimiter limits how often each source may do something costly, such as a
// handshake. A source is an IPv4 address or an IPv6 /64. Its table takes 128 KiB
// from the first use and never grows: sources that collide in it share a limit.
type SourceLimiter struct {
	// PerSecond is each source's rate, and its burst. It must be positive.
	PerSecond int
	// Salt should be random, so that nobody can pick whom to collide with.
	Salt uint64

	fullAt []time.Duration // by hash: when each source's bucket is full again
}

// Allow reports whether addr is within its limit, and if so charges it.
func (l *SourceLimiter) Allow(now time.Duration, addr netip.Addr) bool {
	if l.fullAt == nil {
		l.fullAt = make([]time.Duration, sourceSlots)
	}
	var key [16 + 8]byte
	*(*[16]byte)(key[:]) = addr.As16()
	if !addr.Unmap().Is4() {
		clear(key[8:])
	}
	binary.LittleEndian.PutUint64(key[16:], l.Salt)
	hash := sha256.Sum256(key[:])
	fullAt := &l.fullAt[binary.LittleEndian.Uint32(hash[:])%sourceSlots]
	cost := time.Second / time.Duration(l.PerSecond)
	if *fullAt+cost-now > time.Second {
		return false
	}
	*fullAt = max(*fullAt, now) + cost
	return true
}
