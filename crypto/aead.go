package crypto

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"errors"
	"fmt"

	"golang.org/x/crypto/chacha20poly1305"
)

// Sizes in bytes, the same for every [Cipher].
const (
	TagSize   = 16 // what sealing adds to a plaintext
	NonceSize = 12
)

// ErrOpen reports a message that was not sealed with this key, nonce and
// associated data.
var ErrOpen = errors.New("message failed authentication")

// Cipher names an AEAD algorithm.
type Cipher uint8

// The ciphers. Wiresocket v1 knows only the first.
const (
	ChaCha20Poly1305 Cipher = iota // RFC 8439
	AES256GCM                      // NIST SP 800-38D
)

// String returns the algorithm's usual name.
func (c Cipher) String() string {
	switch c {
	case ChaCha20Poly1305:
		return "ChaCha20-Poly1305"
	case AES256GCM:
		return "AES-256-GCM"
	default:
		return fmt.Sprintf("Cipher(%d)", uint8(c))
	}
}

// Nonce is a number that must never be used twice with one key.
type Nonce [NonceSize]byte

// CounterNonce returns four zero bytes and then counter, little-endian (§2.3).
func CounterNonce(counter uint64) (n Nonce) {
	binary.LittleEndian.PutUint64(n[4:], counter)
	return n
}

// AEAD seals and opens messages under one key, and allocates nothing while dst
// has room. It has one user at a time.
//
// As with [cipher.AEAD], the output is appended to dst, and in[:0] as dst works
// in place. Any other overlap is an error. A failed Open may wipe the part of
// dst that the plaintext would have filled.
type AEAD struct {
	aead  cipher.AEAD // nil after Trim
	key   *Key        // of AES only, to expand it again
	nonce Nonce       // kept here, since a local would escape through the interface
}

// NewAEAD returns the AEAD for c and key. It panics if c is not one of the
// constants above, or if GODEBUG=fips140=only forbids it.
func NewAEAD(c Cipher, key Key) *AEAD {
	aead, err := c.newAEAD(key)
	if err != nil {
		panic("crypto: " + err.Error())
	}
	a := &AEAD{aead: aead}
	if c == AES256GCM {
		a.key = new(key)
	}
	return a
}

// Trim frees the expanded key of AES-GCM, which takes 768 bytes. The next use expands it
// again, and so allocates. With ChaCha20-Poly1305, Trim does nothing.
func (a *AEAD) Trim() {
	if a.key != nil {
		a.aead = nil
	}
}

func (a *AEAD) expanded() cipher.AEAD {
	if a.aead == nil {
		a.aead, _ = AES256GCM.newAEAD(*a.key) // it has taken this key before
	}
	return a.aead
}

func (c Cipher) newAEAD(key Key) (cipher.AEAD, error) {
	switch c {
	case ChaCha20Poly1305:
		return chacha20poly1305.New(key[:])
	case AES256GCM:
		block, err := aes.NewCipher(key[:])
		if err != nil {
			return nil, err
		}
		return cipher.NewGCM(block)
	default:
		return nil, fmt.Errorf("unknown %v", c)
	}
}

// Seal appends the encrypted plaintext and its tag to dst, under the
// [CounterNonce] of counter. The tag also covers ad.
func (a *AEAD) Seal(dst []byte, counter uint64, plaintext, ad []byte) []byte {
	return a.expanded().Seal(dst, a.setCounter(counter), plaintext, ad)
}

// Open undoes [AEAD.Seal]: it appends the plaintext to dst or returns [ErrOpen].
func (a *AEAD) Open(dst []byte, counter uint64, sealed, ad []byte) ([]byte, error) {
	return open(a.expanded(), dst, a.setCounter(counter), sealed, ad)
}

// SealNonce is [AEAD.Seal] for a protocol with a nonce layout of its own.
func (a *AEAD) SealNonce(dst []byte, nonce Nonce, plaintext, ad []byte) []byte {
	a.nonce = nonce
	return a.expanded().Seal(dst, a.nonce[:], plaintext, ad)
}

// OpenNonce undoes [AEAD.SealNonce].
func (a *AEAD) OpenNonce(dst []byte, nonce Nonce, sealed, ad []byte) ([]byte, error) {
	a.nonce = nonce
	return open(a.expanded(), dst, a.nonce[:], sealed, ad)
}

// setCounter is [CounterNonce] in place, which spares each packet a copy.
func (a *AEAD) setCounter(counter uint64) []byte {
	clear(a.nonce[:4])
	binary.LittleEndian.PutUint64(a.nonce[4:], counter)
	return a.nonce[:]
}

func open(aead cipher.AEAD, dst, nonce, sealed, ad []byte) ([]byte, error) {
	plaintext, err := aead.Open(dst, nonce, sealed, ad)
	if err != nil {
		return nil, ErrOpen
	}
	return plaintext, nil
}
