package transport

import "errors"

// Why a packet or a fragment was refused. All are returned as they are, so
// that refusing allocates nothing.
var (
	// ErrMalformed means a type, size or fragment header that §4 does not allow.
	ErrMalformed = errors.New("transport: malformed packet")
	// ErrWrongIndex means a packet for another session (§7.1).
	ErrWrongIndex = errors.New("transport: packet is for another session")
	// ErrReplayed means a counter that was seen before, or is too old to tell (§8).
	ErrReplayed = errors.New("transport: packet is replayed or too old")
	// ErrForged means a packet that failed authentication.
	ErrForged = errors.New("transport: packet failed authentication")
	// ErrExhausted means that the session's keys have reached a limit of use.
	ErrExhausted = errors.New("transport: session keys are used up")
	// ErrUnsafeKey means that the session cannot seal, because its SendKey is zero,
	// which anyone can guess, or equals its RecvKey, so that both ends would use the same nonces.
	ErrUnsafeKey = errors.New("transport: the send key is zero or equals the receive key")

	// ErrDuplicate means a fragment that is already held (§9.2).
	ErrDuplicate = errors.New("transport: duplicate fragment")
	// ErrNoRoom means a fragment dropped at a cap. It may fit later.
	ErrNoRoom = errors.New("transport: no room for fragment")
	// ErrFrameTooLarge means a fragment of a frame that can never fit.
	ErrFrameTooLarge = errors.New("transport: frame is too large")
	// ErrNoKeys says that a [Keyring] has no session, or that its keys have expired.
	ErrNoKeys = errors.New("transport: no keys to seal with")
)
