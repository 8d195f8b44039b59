package crypto

import (
	"crypto/ecdh"
	cryptorand "crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"log/slog"
)

// ErrLowOrder reports a public key that gives every private key the same,
// all-zero shared secret (RFC 7748 §6.1).
var ErrLowOrder = errors.New("public key has low order")

var errNoKey = errors.New("no private key")

// PrivateKey is an X25519 private key. It is one word wide and meant to be
// passed by value. The zero value is no key.
//
// Printing, logging or marshalling one never shows the secret; only
// [PrivateKey.Reveal] does. To compare two, compare their public keys.
type PrivateKey struct {
	// A closure, because fmt calls no method on a value in an unexported field
	// and does follow pointers there. Reflection cannot look into a closure.
	key func() *privateKey
}

// privateKey is what all copies of a PrivateKey share.
type privateKey struct {
	*ecdh.PrivateKey
	public PublicKey
	kept   keptSecrets
}

// GenerateKey makes a key of exactly the next 32 bytes of rand, so that a
// seeded reader gives the same key each time. A nil rand means crypto/rand.
func GenerateKey(rand io.Reader) (PrivateKey, error) {
	if rand == nil {
		rand = cryptorand.Reader
	}
	var raw [KeySize]byte
	if _, err := io.ReadFull(rand, raw[:]); err != nil {
		return PrivateKey{}, fmt.Errorf("generate key: %w", err)
	}
	return newPrivateKey(raw)
}

// ParsePrivateKey reads the forms that [ParsePublicKey] does. Its errors never
// quote the text.
func ParsePrivateKey(text string) (PrivateKey, error) {
	raw, err := decodeKey(text)
	if err != nil {
		return PrivateKey{}, fmt.Errorf("invalid private key: %w", err)
	}
	return newPrivateKey(raw)
}

func newPrivateKey(raw [KeySize]byte) (PrivateKey, error) {
	key, err := ecdh.X25519().NewPrivateKey(raw[:])
	if err != nil {
		return PrivateKey{}, err
	}
	shared := &privateKey{PrivateKey: key, public: PublicKey(key.PublicKey().Bytes())}
	return PrivateKey{key: func() *privateKey { return shared }}, nil
}

// IsZero reports whether k is no key.
func (k PrivateKey) IsZero() bool { return k.key == nil }

// Public returns k's public key, which was computed when k was made. For no key
// it returns the zero PublicKey.
func (k PrivateKey) Public() PublicKey {
	if k.IsZero() {
		return PublicKey{}
	}
	return k.key().public
}

// DH returns the X25519 secret shared with peer, at the cost of one scalar
// multiplication, or [ErrLowOrder]. Pass the secret through a KDF before use.
func (k PrivateKey) DH(peer PublicKey) ([KeySize]byte, error) {
	if k.IsZero() {
		return [KeySize]byte{}, errNoKey
	}
	if peer.IsLowOrder() {
		return [KeySize]byte{}, ErrLowOrder
	}
	public, err := ecdh.X25519().NewPublicKey(peer[:])
	if err != nil {
		return [KeySize]byte{}, err
	}
	shared, err := k.key().ECDH(public)
	if err != nil {
		return [KeySize]byte{}, err
	}
	return [KeySize]byte(shared), nil
}

// Reveal returns the secret in URL-safe base64 without padding, to be stored
// and later given to [ParsePrivateKey]. For no key it returns "".
func (k PrivateKey) Reveal() string {
	if k.IsZero() {
		return ""
	}
	return base64.RawURLEncoding.EncodeToString(k.key().Bytes())
}

// UnmarshalText accepts what [ParsePrivateKey] does, so that a key can be read
// from a configuration file. It leaves k alone on error.
func (k *PrivateKey) UnmarshalText(text []byte) error {
	parsed, err := ParsePrivateKey(string(text))
	if err != nil {
		return err
	}
	*k = parsed
	return nil
}

// String returns a placeholder that tells only whether there is a key.
func (k PrivateKey) String() string {
	if k.IsZero() {
		return "PrivateKey(none)"
	}
	return "PrivateKey(hidden)"
}

// Format prints the placeholder, whatever the verb.
func (k PrivateKey) Format(f fmt.State, _ rune) { fmt.Fprint(f, k.String()) }

// LogValue gives log/slog the placeholder.
func (k PrivateKey) LogValue() slog.Value { return slog.StringValue(k.String()) }
