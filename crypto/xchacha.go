package crypto

import (
	"crypto/cipher"

	"golang.org/x/crypto/chacha20poly1305"
)

// XNonceSize is the length in bytes of an XChaCha20-Poly1305 nonce, which is
// long enough to be drawn at random.
const XNonceSize = chacha20poly1305.NonceSizeX

// SealX appends plaintext, sealed with XChaCha20-Poly1305, to dst.
func SealX(dst []byte, key Key, nonce [XNonceSize]byte, plaintext, ad []byte) []byte {
	return newX(key).Seal(dst, nonce[:], plaintext, ad)
}

// OpenX undoes [SealX]: it appends the plaintext to dst or returns [ErrOpen].
func OpenX(dst []byte, key Key, nonce [XNonceSize]byte, sealed, ad []byte) ([]byte, error) {
	return open(newX(key), dst, nonce[:], sealed, ad)
}

func newX(key Key) cipher.AEAD {
	aead, err := chacha20poly1305.NewX(key[:])
	if err != nil {
		panic("crypto: " + err.Error()) // only under GODEBUG=fips140=only
	}
	return aead
}
