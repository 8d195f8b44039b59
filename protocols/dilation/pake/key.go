package pake

import (
	"crypto/hkdf"
	"crypto/sha256"
	"errors"

	"golang.org/x/crypto/nacl/secretbox"
)

const nonceSize = 24

// Key is the secret that an [Exchange] agrees on.
type Key [32]byte

// Verifier returns a value that two people can compare to rule out a lucky guess.
func (k Key) Verifier() [32]byte { return subkey(k, "wormhole:verifier") }

// Dilation returns the pre-shared key of every TCP connection.
func (k Key) Dilation() [32]byte { return subkey(k, "dilation-v1") }

// RelayToken returns the value by which a transit relay pairs the two sides.
func (k Key) RelayToken() [32]byte { return subkey(k.Dilation(), "transit_relay_token") }

// Seal returns the body of a mailbox message. side is the sender's, and nonce
// must be random.
func (k Key) Seal(side, phase string, nonce [nonceSize]byte, plaintext []byte) []byte {
	return secretbox.Seal(nonce[:], plaintext, &nonce, k.phase(side, phase))
}

// Open undoes [Key.Seal]. It fails if the sender had another code.
func (k Key) Open(side, phase string, body []byte) ([]byte, error) {
	if len(body) >= nonceSize {
		if plaintext, ok := secretbox.Open(nil, body[nonceSize:], (*[nonceSize]byte)(body), k.phase(side, phase)); ok {
			return plaintext, nil
		}
	}
	return nil, errors.New("pake: message failed authentication")
}

func (k Key) phase(side, phase string) *[32]byte {
	s, p := sha256.Sum256([]byte(side)), sha256.Sum256([]byte(phase))
	return new(subkey(k, "wormhole:phase:"+string(s[:])+string(p[:])))
}

func subkey(k [32]byte, info string) [32]byte { return [32]byte(derive(k[:], info, 32)) }

func derive(secret []byte, info string, n int) []byte {
	out, err := hkdf.Key(sha256.New, secret, nil, info, n)
	if err != nil {
		panic(err) // n is a constant, far below HKDF's limit
	}
	return out
}
