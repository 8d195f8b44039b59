package wiresocket

import "github.com/wiresocket-go/stack/crypto"

// PrivateKey is the secret that identifies a server or a client. It never shows
// when printed or logged. The zero value is no key.
type PrivateKey = crypto.PrivateKey

// PublicKey is what a peer is known by. It prints as URL-safe base64.
type PublicKey = crypto.PublicKey

// GenerateKey returns a new private key.
func GenerateKey() (PrivateKey, error) { return crypto.GenerateKey(nil) }

// ParsePrivateKey reads a key in hex or in either base64, padded or not.
func ParsePrivateKey(text string) (PrivateKey, error) { return crypto.ParsePrivateKey(text) }

// ParsePublicKey reads a key in hex or in either base64, padded or not.
func ParsePublicKey(text string) (PublicKey, error) { return crypto.ParsePublicKey(text) }

// PresharedKey is a secret that both ends have, beside their own keys. It never shows when
// printed or logged. The zero value is no key.
type PresharedKey = crypto.PresharedKey

// GeneratePresharedKey returns a new pre-shared key.
func GeneratePresharedKey() (PresharedKey, error) { return crypto.GeneratePresharedKey(nil) }

// ParsePresharedKey reads a key in hex or in either base64, padded or not.
func ParsePresharedKey(text string) (PresharedKey, error) { return crypto.ParsePresharedKey(text) }

// PostQuantumMode says whether an end wants an ML-KEM-768 exchange after each handshake, which
// keeps recorded traffic secret from a future quantum computer. It costs one more round trip.
type PostQuantumMode uint8

// The modes.
const (
	PostQuantumOff       PostQuantumMode = iota
	PostQuantumPreferred                 // if the peer has it on too; see [Stats]
	PostQuantumRequired                  // or else there is no connection
)
