package transport

import (
	"crypto/aes"
	"math"

	"github.com/wiresocket-go/stack/crypto"
)

// limits bound the use of one key.
type limits struct {
	rekey    uint64 // sealed, before a new key is wanted
	sealed   uint64 // sealed, before one is needed
	forged   uint64 // packets that fail authentication
	inBlocks bool   // what is sealed is counted in AES blocks, and not in packets
}

var (
	// §7.2 and §7.3. A v1 peer need never rekey, so no more is asked of it.
	chachaLimits = limits{rekey: 1 << 60, sealed: math.MaxUint64, forged: math.MaxUint64}
	// RFC 9001 §6.6. The second half of the sealing limit is the time to rekey in.
	gcmLimits = limits{rekey: 1 << 22, sealed: 1 << 23, forged: 1 << 52}
	// RFC 9001 appendix B.1 derives those limits for packets of 2^12 blocks. What it bounds is the
	// product of packets and blocks, so smaller packets may be more. A forger chooses the size
	// of its packets, so that limit stays.
	gcmBlockLimits = limits{rekey: 1 << 34, sealed: 1 << 35, forged: 1 << 52, inBlocks: true}
)

func limitsOf(cfg *Config) *limits {
	switch {
	case cfg.Cipher != crypto.AES256GCM:
		return &chachaLimits
	case cfg.CountBlocks:
		return &gcmBlockLimits
	default:
		return &gcmLimits
	}
}

// sealCost returns how much of the sealing limit a plaintext of n bytes uses.
func (l *limits) sealCost(n int) uint64 {
	if l.inBlocks {
		return (uint64(n)+aes.BlockSize-1)/aes.BlockSize + 1 // one more block masks the tag
	}
	return weight(n)
}

// weight returns how many packets one of n bytes counts as. The limits of
// RFC 9001 §6.6 hold for up to 2^16 bytes, which is any UDP datagram; a
// session may run over something else.
func weight(n int) uint64 { return 1 + uint64(max(n-1, 0))>>16 }
