package handshake

import "errors"

// Reasons to drop a packet. One of the wrong type or size gives an error that
// matches [wire.ErrMalformed].
var (
	// ErrMAC1 means that the sender does not know our public key.
	ErrMAC1 = errors.New("handshake: bad MAC1")
	// ErrForged means that a packet failed authentication, has a key of low
	// order, or answers another init. The two ends may also differ in their
	// prologue, their pre-shared key or their choice of standard Noise.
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
