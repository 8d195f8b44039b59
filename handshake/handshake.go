package handshake

import (
	"errors"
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

// Reasons to drop a packet. One of the wrong type or size gives an error that
// matches [wire.ErrMalformed].
var (
	// ErrMAC1 means that the sender does not know our public key.
	ErrMAC1 = errors.New("handshake: bad MAC1")
	// ErrForged means that a packet failed authentication, has a key of low
	// order, or answers another init.
	ErrForged = errors.New("handshake: packet is not authentic")
	// ErrStale means that an authentic init has an unacceptable timestamp: it is
	// an old copy, or one of the two clocks is wrong.
	ErrStale = errors.New("handshake: timestamp is too far from this clock")
	// ErrReplay means that an init has been accepted before.
	ErrReplay = errors.New("handshake: init was accepted before")
	// ErrFull means that an [InitMemory] has no room for an init, or has
	// forgotten others with its timestamp and so cannot rule out a replay.
	ErrFull = errors.New("handshake: init cannot be told from a replay")
	// ErrFinished means that the handshake has already given its [Result].
	ErrFinished = errors.New("handshake: already finished")
)

var errNoKey = errors.New("handshake: Key is not set")

// Result is what a finished handshake gives one side (§5.6).
type Result struct {
	SendKey, RecvKey crypto.Key
	// RemoteIndex is the receiver_index for packets to the peer (§7.1).
	RemoteIndex uint32
	// Payload is what the peer sent in its response: empty from a v1 responder,
	// and always on the responder's side. It belongs to the caller.
	Payload []byte
}

// Noise's messages start after the type and the indices (§4.1, §4.2).
const (
	initNoiseOffset     = 8
	responseNoiseOffset = 12
)
