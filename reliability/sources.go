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

	paid []time.Duration // by hash: when each source has paid for what it was allowed
}

// Allow reports whether addr is within its limit, and if so charges it.
func (l *SourceLimiter) Allow(now time.Duration, addr netip.Addr) bool {
	if l.paid == nil {
		l.paid = make([]time.Duration, sourceSlots)
	}
	var key [16 + 8]byte
	if *(*[16]byte)(key[:]) = addr.As16(); !addr.Unmap().Is4() {
		clear(key[8:])
	}
	binary.LittleEndian.PutUint64(key[16:], l.Salt)
	hash := sha256.Sum256(key[:])
	paid := &l.paid[binary.LittleEndian.Uint32(hash[:])%sourceSlots]
	cost := time.Second / time.Duration(l.PerSecond)
	if *paid+cost-now > time.Second {
		return false
	}
	*paid = max(*paid, now) + cost
	return true
}
