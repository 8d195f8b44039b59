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
