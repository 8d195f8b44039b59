package handshake

import (
	"encoding/binary"
	"slices"

	"github.com/wiresocket-go/stack/crypto"
)

// mixLabel keeps the hash of [Result.Mix] apart from every other.
const mixLabel = "wiresocket additional exchange"

// Mix returns the keys that follow a further key exchange, such as ML-KEM, whose two messages
// travelled under the keys of r. That is how RFC 9370 adds an exchange to IKE. The new keys stay
// secret as long as either the old ones or secret do, and depend on all that was exchanged:
//
//	hash = Hash(label, r.Hash, len(request), request, len(reply), reply)
//	initiator's key, responder's key = KDF2(hash, old initiator's key, old responder's key, secret)
//
// The lengths have four bytes, little-endian. initiator says whose Result r is. The new Result
// has that hash, and r's index and payload.
func (r *Result) Mix(initiator bool, secret, request, reply []byte) Result {
	mixed := *r
	mixed.Hash = crypto.Hash([]byte(mixLabel), r.Hash[:], lengthOf(request), request, lengthOf(reply), reply)
	first, second := &mixed.SendKey, &mixed.RecvKey
	if !initiator {
		first, second = second, first
	}
	input := slices.Concat(first[:], second[:], secret)
	*first, *second = crypto.KDF2(mixed.Hash, input)
	clear(input)
	return mixed
}

func lengthOf(b []byte) []byte { return binary.LittleEndian.AppendUint32(nil, uint32(len(b))) }
