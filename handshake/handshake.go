package handshake

import (
	"fmt"
	"log/slog"
	"math"
	"time"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/wire"
)

const (
	// ProtocolName is hashed to give the first chaining key (§2.2). With a pre-shared
	// key, "IKpsk2" stands in place of "IK".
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

// Result is what a finished handshake gives one side (§5.6). Printing or logging one
// does not show its keys, but printing the keys themselves does.
type Result struct {
	SendKey, RecvKey crypto.Key
	// RemoteIndex is the receiver_index for packets to the peer (§7.1).
	RemoteIndex uint32
	// Payload is what the peer sent in its response: empty from a v1 responder,
	// and always on the responder's side. It belongs to the caller.
	Payload []byte
	// Hash is the handshake hash, which both ends share and no other handshake has. Sign it
	// to bind a credential to this session (Noise section 11.2). It is no secret, and does
	// not cover the indices.
	Hash [crypto.HashSize]byte
}

// Format prints r without its keys, whatever the verb.
func (r Result) Format(f fmt.State, _ rune) {
	fmt.Fprintf(f, "Result(keys hidden, remote index %d, hash %x)", r.RemoteIndex, r.Hash)
}

// LogValue gives log/slog what Format prints.
func (r Result) LogValue() slog.Value { return slog.StringValue(fmt.Sprint(r)) }
