package transport

import (
	"math"

	"github.com/wiresocket-go/stack/crypto"
)

// limits bound the use of one key, in packets.
type limits struct {
	rekey  uint64 // sealed, before a new key is wanted
	sealed uint64 // sealed, before one is needed
	forged uint64 // that fail authentication
}

var (
	// §7.2 and §7.3. A v1 peer need never rekey, so no more is asked of it.
	chachaLimits = limits{rekey: 1 << 60, sealed: math.MaxUint64, forged: math.MaxUint64}
	// RFC 9001 §6.6. The second half of the sealing limit is the time to rekey in.
	gcmLimits = limits{rekey: 1 << 22, sealed: 1 << 23, forged: 1 << 52}
)

func limitsOf(c crypto.Cipher) *limits {
	if c == crypto.AES256GCM {
		return &gcmLimits
	}
	return &chachaLimits
}

// weight returns how many packets one of n bytes counts as. The limits of
// RFC 9001 §6.6 hold for up to 2^16 bytes, which is any UDP datagram; a
// session may run over something else.
func weight(n int) uint64 { return 1 + uint64(max(n-1, 0))>>16 }
