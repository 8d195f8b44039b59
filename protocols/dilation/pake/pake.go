// Package pake turns a wormhole code into keys: Magic Wormhole's symmetric SPAKE2
// on edwards25519, which is not that of RFC 9382, and what is derived from it.
// It does no I/O. Most programs need only the dilation package.
package pake

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"slices"

	"filippo.io/edwards25519"
	"golang.org/x/text/unicode/norm"
)

const symmetric = 'S' // the first byte of a message

// blind is the point S, whose logarithm nobody knows.
var blind, _ = new(edwards25519.Point).SetBytes([]byte(
	"\x6f\x00\xda\xe8\x7c\x1b\xe1\xa7\x3b\x59\x22\xef\x43\x1c\xd8\xf5" +
		"\x78\x79\x56\x9c\x22\x2d\x22\xb1\xcd\x71\xe8\x54\x6a\xb8\xe6\xf1"))

// Exchange is one side of a key exchange. It allows the peer a single guess.
type Exchange struct {
	secret      *edwards25519.Scalar // x; nil once used
	mask        *edwards25519.Point  // w*S
	public      []byte               // x*B + w*S
	code, appID [sha256.Size]byte
}

// Start begins an exchange. It reads its secret from rand, as a little-endian
// number of 64 bytes.
func Start(code, appID string, rand io.Reader) (*Exchange, error) {
	var wide [64]byte
	if _, err := io.ReadFull(rand, wide[:]); err != nil {
		return nil, fmt.Errorf("pake: reading randomness: %w", err)
	}
	password := norm.NFC.Bytes([]byte(code))
	w := derive(password, "SPAKE2 pw", 48)
	slices.Reverse(w) // the protocol reads it as big-endian
	e := &Exchange{
		secret: reduce(wide[:]),
		mask:   new(edwards25519.Point).ScalarMult(reduce(w), blind),
		code:   sha256.Sum256(password),
		appID:  sha256.Sum256(norm.NFC.Bytes([]byte(appID))),
	}
	public := new(edwards25519.Point).ScalarBaseMult(e.secret)
	e.public = public.Add(public, e.mask).Bytes()
	return e, nil
}

// Message returns the 33 bytes for the peer.
func (e *Exchange) Message() []byte { return append([]byte{symmetric}, e.public...) }

// Finish returns the key for the peer's message, and works only once. A wrong
// code is no error here: it gives each side a different key.
func (e *Exchange) Finish(message []byte) (Key, error) {
	secret := e.secret
	e.secret = nil
	if secret == nil {
		return Key{}, errors.New("pake: the exchange is over")
	}
	if len(message) != 33 || message[0] != symmetric {
		return Key{}, errors.New("pake: not a symmetric SPAKE2 message")
	}
	first, second := e.public, message[1:]
	peer, err := new(edwards25519.Point).SetBytes(second)
	if err != nil || !hasPrimeOrder(peer) {
		return Key{}, errors.New("pake: the peer's point is not in the group")
	}
	switch bytes.Compare(first, second) {
	case 0:
		return Key{}, errors.New("pake: our own message came back")
	case 1:
		first, second = second, first
	}
	shared := peer.ScalarMult(secret, peer.Subtract(peer, e.mask))
	return sha256.Sum256(slices.Concat(e.code[:], e.appID[:], first, second, shared.Bytes())), nil
}

// hasPrimeOrder tests L*p = 0 as (L-1)*p = -p, since no scalar can hold L.
func hasPrimeOrder(p *edwards25519.Point) bool {
	minusOne := new(edwards25519.Scalar).Negate(reduce([]byte{1}))
	product := new(edwards25519.Point).ScalarMult(minusOne, p)
	return p.Equal(edwards25519.NewIdentityPoint()) == 0 && product.Equal(new(edwards25519.Point).Negate(p)) == 1
}

func reduce(littleEndian []byte) *edwards25519.Scalar {
	var wide [64]byte
	copy(wide[:], littleEndian)
	s, _ := new(edwards25519.Scalar).SetUniformBytes(wide[:]) // fails only for another length
	return s
}
