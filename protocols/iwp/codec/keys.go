// Package codec holds IWP's primitives, key derivations and outer messages. It is
// for checking one implementation against another; applications use package iwp.
package codec

import (
	"crypto/ed25519"
	"crypto/sha512"
	"fmt"
	"hash"
	"slices"

	"filippo.io/edwards25519"
	"golang.org/x/crypto/blake2b"
	"golang.org/x/crypto/curve25519"

	"github.com/wiresocket-go/stack/crypto"
)

// An Identity is a long-term Ed25519 public key.
type Identity [ed25519.PublicKeySize]byte

// IdentityOf returns the public half of key.
func IdentityOf(key ed25519.PrivateKey) Identity { return Identity(key[ed25519.SeedSize:]) }

// A FlowID names a session, in both directions.
type FlowID [16]byte

// A NetID names a network in ASCII, padded with NULs.
type NetID [8]byte

// Hash is HS: BLAKE2b with a 32-byte digest.
func Hash(data []byte) [32]byte { return blake2b.Sum256(data) }

// MAC is MDS: [Hash] in BLAKE2b's own keyed mode.
func MAC(data []byte, key crypto.Key) [32]byte {
	mac := newMAC(key)
	mac.Write(data)
	return [32]byte(mac.Sum(nil))
}

func newMAC(key crypto.Key) hash.Hash { return must(blake2b.New256(key[:])) }

// must is for constructors that refuse only a key of the wrong size, or FIPS-only mode.
func must[T any](v T, err error) T {
	if err != nil {
		panic("iwp: " + err.Error())
	}
	return v
}

// Exchange is TKE. Both sides pass the originator's public key as a and the other
// as b; own is the secret of either.
func Exchange(a, b crypto.PublicKey, own crypto.PrivateKey, nonce [32]byte) (crypto.Key, error) {
	key, err := exchangeKey(a, b, own)
	if err != nil {
		return crypto.Key{}, err
	}
	return MAC(nonce[:], key), nil
}

func exchangeKey(a, b crypto.PublicKey, own crypto.PrivateKey) (crypto.Key, error) {
	other := a
	if own.Public() == a {
		other = b
	}
	shared, err := own.DH(other)
	return Hash(slices.Concat(a[:], b[:], shared[:])), err
}

// A Transcript is what a handshake has settled between initiator A and recipient B.
type Transcript struct {
	NetID                  NetID
	Flow                   FlowID
	A, B                   Identity
	EphemeralA, EphemeralB crypto.PublicKey
}

// Keys returns the key of each direction, given either ephemeral secret. They cover
// both identities, because the signature of an E does not name its receiver.
func (t *Transcript) Keys(own crypto.PrivateKey) (ab, ba crypto.Key, err error) {
	key, err := exchangeKey(t.EphemeralA, t.EphemeralB, own)
	if err != nil {
		return ab, ba, err
	}
	derive := func(direction byte) crypto.Key {
		nonce := Hash(slices.Concat([]byte{direction}, t.NetID[:], t.Flow[:], t.A[:], t.B[:]))
		return MAC(nonce[:], key)
	}
	return derive(1), derive(2), nil
}

// Credential returns the proof of a password that an initiator puts in its E. Its
// Diffie-Hellman is between the identities, as no other key of B is known by then.
func Credential(own ed25519.PrivateKey, peer Identity, flow FlowID, password string) ([32]byte, error) {
	point, err := new(edwards25519.Point).SetBytes(peer[:])
	if err != nil {
		return [32]byte{}, fmt.Errorf("peer's identity: %w", err)
	}
	expanded := sha512.Sum512(own.Seed())
	shared, err := curve25519.X25519(expanded[:32], point.BytesMontgomery())
	if err != nil {
		return [32]byte{}, fmt.Errorf("peer's identity: %w", err)
	}
	secret := Hash([]byte(password))
	return Hash(slices.Concat(flow[:], secret[:], shared)), nil
}
