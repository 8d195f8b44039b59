package crypto

import (
	"encoding/base64"
	"fmt"
)

// KeySize is the length in bytes of every key in this package.
const KeySize = 32

// PublicKey is an X25519 public key, as its bytes travel (RFC 7748 §5).
type PublicKey [KeySize]byte

// ParsePublicKey reads a key in hex of either case, or in standard or URL-safe
// base64, padded or not. It ignores white space around the key.
func ParsePublicKey(text string) (PublicKey, error) {
	raw, err := decodeKey(text)
	if err != nil {
		return PublicKey{}, fmt.Errorf("invalid public key: %w", err)
	}
	return raw, nil
}

// String returns the key in URL-safe base64 without padding.
func (k PublicKey) String() string { return base64.RawURLEncoding.EncodeToString(k[:]) }

// MarshalText returns the same text as [PublicKey.String].
func (k PublicKey) MarshalText() ([]byte, error) { return []byte(k.String()), nil }

// UnmarshalText accepts what [ParsePublicKey] does. It leaves k alone on error.
func (k *PublicKey) UnmarshalText(text []byte) error {
	parsed, err := ParsePublicKey(string(text))
	if err != nil {
		return err
	}
	*k = parsed
	return nil
}

// Canonical returns the one encoding of k that [PrivateKey.Public] can yield.
// X25519 ignores the top bit and reduces the rest modulo p = 2^255 - 19
// (RFC 7748 §5), so several byte strings are the same key.
func (k PublicKey) Canonical() PublicKey {
	k[31] &= 0x7f
	if k[0] >= fieldPrime[0] && [31]byte(k[1:]) == [31]byte(fieldPrime[1:]) {
		return PublicKey{k[0] - fieldPrime[0]}
	}
	return k
}

// IsLowOrder reports whether [PrivateKey.DH] would refuse k. It is a table
// look-up, where DH is a scalar multiplication.
func (k PublicKey) IsLowOrder() bool {
	k = k.Canonical()
	for i := range lowOrder {
		if k == lowOrder[i] {
			return true
		}
	}
	return false
}

var fieldPrime = PublicKey{
	0xed, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff,
	0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0x7f,
}

// lowOrder lists the points of the curve and its twist whose order divides 8:
// 0, 1, p - 1, and the two coordinates of order 8.
var lowOrder = [...]PublicKey{
	{0},
	{1},
	{
		0xec, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff,
		0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0x7f,
	},
	{
		0xe0, 0xeb, 0x7a, 0x7c, 0x3b, 0x41, 0xb8, 0xae, 0x16, 0x56, 0xe3, 0xfa, 0xf1, 0x9f, 0xc4, 0x6a,
		0xda, 0x09, 0x8d, 0xeb, 0x9c, 0x32, 0xb1, 0xfd, 0x86, 0x62, 0x05, 0x16, 0x5f, 0x49, 0xb8, 0x00,
	},
	{
		0x5f, 0x9c, 0x95, 0xbc, 0xa3, 0x50, 0x8c, 0x24, 0xb1, 0xd0, 0xb1, 0x55, 0x9c, 0x83, 0xef, 0x5b,
		0x04, 0x44, 0x5c, 0xc4, 0x58, 0x1c, 0x8e, 0x86, 0xd8, 0x22, 0x4e, 0xdd, 0xd0, 0x9f, 0x11, 0x57,
	},
}
