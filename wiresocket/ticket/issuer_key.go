package ticket

import (
	"crypto/ed25519"
	"fmt"
	"math/big"
	"slices"

	"github.com/wiresocket-go/stack/wiresocket"
)

// fieldPrime is 2^255 - 19.
var fieldPrime = new(big.Int).Sub(new(big.Int).Lsh(big.NewInt(1), 255), big.NewInt(19))

// An IssuerKey is the Ed25519 public key of an [Issuer]. It prints as URL-safe base64.
type IssuerKey [ed25519.PublicKeySize]byte

// ParseIssuerKey reads a key in hex or in either base64, padded or not.
func ParseIssuerKey(text string) (IssuerKey, error) {
	raw, err := wiresocket.ParsePublicKey(text)
	if err != nil {
		return IssuerKey{}, fmt.Errorf("ticket: issuer key: %w", err)
	}
	key := IssuerKey(raw)
	if key.hasLowOrder() {
		return IssuerKey{}, fmt.Errorf("ticket: issuer key: %v has low order", key)
	}
	return key, nil
}

// String returns k in URL-safe base64 without padding.
func (k IssuerKey) String() string { return wiresocket.PublicKey(k).String() }

// MarshalText returns what String does.
func (k IssuerKey) MarshalText() ([]byte, error) { return []byte(k.String()), nil }

// UnmarshalText accepts what [ParseIssuerKey] does. It leaves k alone on error.
func (k *IssuerKey) UnmarshalText(text []byte) error {
	parsed, err := ParseIssuerKey(string(text))
	if err != nil {
		return err
	}
	*k = parsed
	return nil
}

// hasLowOrder reports whether k is a point for which anyone can sign. crypto/ed25519 accepts
// such keys, and the zero IssuerKey, as a config that was never filled in holds it, is one.
// The point is mapped to Curve25519 by u = (1+y)/(1-y) (RFC 7748 §4.1), which keeps its order.
func (k IssuerKey) hasLowOrder() bool {
	k[31] &= 0x7f // the sign of x
	slices.Reverse(k[:])
	y := new(big.Int).SetBytes(k[:])
	one := big.NewInt(1)
	inverse := new(big.Int).ModInverse(new(big.Int).Sub(one, y), fieldPrime)
	if inverse == nil {
		return true // y is 1: the neutral element
	}
	u := new(big.Int).Add(one, y)
	u.Mul(u, inverse).Mod(u, fieldPrime)
	var mapped wiresocket.PublicKey
	slices.Reverse(u.FillBytes(mapped[:]))
	return mapped.IsLowOrder()
}
