package handshake

import (
	"math"
	"time"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/wire"
)

const (
	// ProtocolName is hashed to give the first chaining key (§2.2).
	ProtocolName = "Noise_IK_25519_ChaChaPoly_BLAKE2s"
	// Prologue is Wiresocket's prologue, and the default (§2.2).
	Prologue = "wiresocket v1"
	// MaxPayload is the most that a response can carry. A response is then as
	// long as an init, so that a forged source address gains nothing.
	MaxPayload = wire.MaxResponseSize - wire.ResponseSize
	// MaxSkew is how far, by default, a timestamp may be from the responder's
	// clock (§4.1).
	MaxSkew = 180 * time.Second
	// Never is the deadline when nothing is due.
	Never = time.Duration(math.MaxInt64)
)

// Result is what a finished handshake gives one side (§5.6).
type Result struct {
	SendKey, RecvKey crypto.Key
	// RemoteIndex is the receiver_index for packets to the peer (§7.1).
	RemoteIndex uint32
	// Payload is what the peer sent in its response: empty from a v1 responder,
	// and always on the responder's side. It belongs to the caller.
	Payload []byte
}
