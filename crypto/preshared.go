package crypto

import (
	cryptorand "crypto/rand"
	"encoding/base64"
	"fmt"
	"io"
	"log/slog"
)

// PresharedKey is a symmetric secret that two peers hold before they meet. It is one word
// wide and meant to be passed by value. The zero value is no key. It must be 32 random
// bytes: a password is not enough, since a peer can test guesses offline.
//
// Printing, logging or marshalling one never shows the secret; only [PresharedKey.Key]
// and [PresharedKey.Reveal] do.
type PresharedKey struct {
	key func() Key // a closure, for the same reason as in PrivateKey
}

// NewPresharedKey wraps key. A key of all zeros is a key like any other, and no secret.
func NewPresharedKey(key Key) PresharedKey {
	return PresharedKey{key: func() Key { return key }}
}

// GeneratePresharedKey makes a key of the next 32 bytes of rand. A nil rand means crypto/rand.
func GeneratePresharedKey(rand io.Reader) (PresharedKey, error) {
	if rand == nil {
		rand = cryptorand.Reader
	}
	var key Key
	if _, err := io.ReadFull(rand, key[:]); err != nil {
		return PresharedKey{}, fmt.Errorf("generate pre-shared key: %w", err)
	}
	return NewPresharedKey(key), nil
}

// ParsePresharedKey reads the forms that [ParsePublicKey] does. Its errors never quote the text.
func ParsePresharedKey(text string) (PresharedKey, error) {
	key, err := decodeKey(text)
	if err != nil {
		return PresharedKey{}, fmt.Errorf("invalid pre-shared key: %w", err)
	}
	return NewPresharedKey(key), nil
}

// IsZero reports whether k is no key.
func (k PresharedKey) IsZero() bool { return k.key == nil }

// Key returns the secret. For no key it returns zeros.
func (k PresharedKey) Key() Key {
	if k.IsZero() {
		return Key{}
	}
	return k.key()
}

// Reveal returns the secret in URL-safe base64 without padding, to be stored and later
// given to [ParsePresharedKey]. For no key it returns "".
func (k PresharedKey) Reveal() string {
	if k.IsZero() {
		return ""
	}
	key := k.key()
	return base64.RawURLEncoding.EncodeToString(key[:])
}

// UnmarshalText accepts what [ParsePresharedKey] does. It leaves k alone on error.
func (k *PresharedKey) UnmarshalText(text []byte) error {
	parsed, err := ParsePresharedKey(string(text))
	if err != nil {
		return err
	}
	*k = parsed
	return nil
}

// String returns a placeholder that tells only whether there is a key.
func (k PresharedKey) String() string {
	if k.IsZero() {
		return "PresharedKey(none)"
	}
	return "PresharedKey(hidden)"
}

// Format prints the placeholder, whatever the verb.
func (k PresharedKey) Format(f fmt.State, _ rune) { fmt.Fprint(f, k.String()) }

// LogValue gives log/slog the placeholder.
func (k PresharedKey) LogValue() slog.Value { return slog.StringValue(k.String()) }
