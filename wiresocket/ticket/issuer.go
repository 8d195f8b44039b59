package ticket

import (
	"crypto/ed25519"
	"encoding/base64"
	"errors"
	"fmt"
	"log/slog"

	"github.com/wiresocket-go/stack/wiresocket"
)

var errNoKey = errors.New("ticket: the issuer has no key")

// An Issuer signs tickets. It is safe for concurrent use, and its secret never shows when
// it is printed, logged or marshalled. The zero value has no key, and issues nothing.
type Issuer struct {
	// A closure, because fmt calls no method on a value in an unexported field and
	// does follow pointers there. Reflection cannot look into a closure.
	key func() ed25519.PrivateKey
}

// NewIssuer returns the issuer whose Ed25519 seed is the 32 bytes of secret, which comes from
// [wiresocket.GenerateKey] or [wiresocket.ReadKeyFile]. Use that secret for nothing else.
// Servers trust [Issuer.Key], which is not secret.Public().
func NewIssuer(secret wiresocket.PrivateKey) (Issuer, error) {
	if secret.IsZero() {
		return Issuer{}, errNoKey
	}
	seed, err := base64.RawURLEncoding.DecodeString(secret.Reveal())
	if err != nil {
		return Issuer{}, fmt.Errorf("ticket: decode the issuer's secret: %w", err)
	}
	key := ed25519.NewKeyFromSeed(seed)
	return Issuer{key: func() ed25519.PrivateKey { return key }}, nil
}

// Key returns the public key that servers know i by. For the zero Issuer it is zero.
func (i Issuer) Key() IssuerKey {
	if i.key == nil {
		return IssuerKey{}
	}
	return IssuerKey(i.key()[ed25519.SeedSize:])
}

// Issue returns t, encoded and signed, for the client to send as its hello. Client, Server
// and Expiry must be set.
func (i Issuer) Issue(t Ticket) ([]byte, error) {
	switch {
	case i.key == nil:
		return nil, errNoKey
	case t.Client == wiresocket.PublicKey{}:
		return nil, errors.New("ticket: Client is not set")
	case t.Server == wiresocket.PublicKey{}:
		return nil, errors.New("ticket: Server is not set")
	case t.Expiry.Unix() < 0 || t.Expiry.Unix() > maxExpiry:
		return nil, errors.New("ticket: Expiry must be set, to a time in the years 1970 to 9999")
	case len(t.Data) > MaxDataSize:
		return nil, fmt.Errorf("ticket: Data has %d bytes, over the limit of %d", len(t.Data), MaxDataSize)
	}
	t.Issuer = i.Key()
	body := t.body()
	return append(body, ed25519.Sign(i.key(), signedMessage(body))...), nil
}

// String returns a placeholder that tells only whether there is a key.
func (i Issuer) String() string {
	if i.key == nil {
		return "Issuer(none)"
	}
	return "Issuer(hidden)"
}

// Format prints the placeholder, whatever the verb.
func (i Issuer) Format(f fmt.State, _ rune) { fmt.Fprint(f, i.String()) }

// LogValue gives log/slog the placeholder.
func (i Issuer) LogValue() slog.Value { return slog.StringValue(i.String()) }
