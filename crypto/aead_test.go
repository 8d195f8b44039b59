package crypto

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/crypto/chacha20poly1305"
)

var ciphers = []Cipher{ChaCha20Poly1305, AES256GCM}

func TestChaChaUsesTheCounterNonce(t *testing.T) {
	key, nonce := Key{1}, Nonce{0, 0, 0, 0, 8, 7, 6, 5, 4, 3, 2, 1}
	reference, err := chacha20poly1305.New(key[:])
	require.NoError(t, err)
	assert.Equal(t, nonce, CounterNonce(0x0102030405060708))
	assert.Equal(t, reference.Seal(nil, nonce[:], []byte("text"), []byte("ad")),
		NewAEAD(ChaCha20Poly1305, key).Seal(nil, 0x0102030405060708, []byte("text"), []byte("ad")))
}

func TestAESKnownAnswer(t *testing.T) {
	// Test case 14 of the GCM specification: key, nonce and one block, all zero.
	assert.Equal(t, unhex(t, "cea7403d4d606b6e074ec5d3baf39d18d0d1c8a799996bf0265b98b5d48ab919"),
		NewAEAD(AES256GCM, Key{}).Seal(nil, 0, make([]byte, 16), nil))
}

func TestOpenRefusesAnyChange(t *testing.T) {
	for _, c := range ciphers {
		aead, ad := NewAEAD(c, Key{1}), []byte("ad")
		sealed := aead.Seal(nil, 7, []byte("text"), ad)
		refuses := func(_ []byte, err error) { assert.ErrorIs(t, err, ErrOpen, "%v", c) }
		refuses(aead.Open(nil, 8, sealed, ad))
		refuses(aead.Open(nil, 7, sealed, nil))
		refuses(NewAEAD(c, Key{2}).Open(nil, 7, sealed, ad))
		for i := range sealed {
			changed := bytes.Clone(sealed)
			changed[i] ^= 1
			refuses(aead.Open(nil, 7, changed, ad))
			refuses(aead.Open(nil, 7, sealed[:i], ad))
		}
		plaintext, err := aead.Open([]byte("a "), 7, sealed, ad)
		require.NoError(t, err)
		assert.Equal(t, "a text", string(plaintext))
	}
}

func TestOwnNonceLeavesNoTrace(t *testing.T) {
	for _, c := range ciphers {
		aead := NewAEAD(c, Key{1})
		byCounter := aead.Seal(nil, 5, nil, nil)
		assert.Equal(t, byCounter, aead.SealNonce(nil, CounterNonce(5), nil, nil))

		own := Nonce{1, 2, 3, 4, 5}
		sealed := aead.SealNonce(nil, own, nil, nil)
		assert.NotEqual(t, byCounter, sealed)
		assert.Equal(t, byCounter, aead.Seal(nil, 5, nil, nil))
		_, err := aead.OpenNonce(nil, own, sealed, nil)
		assert.NoError(t, err)
	}
}

func TestAEADDoesNotAllocate(t *testing.T) {
	for _, c := range ciphers {
		aead, buf := NewAEAD(c, Key{1}), make([]byte, 1200, 1200+TagSize)
		assert.Zero(t, testing.AllocsPerRun(50, func() {
			_, byCounter := aead.Open(buf[:0], 1, aead.Seal(buf[:0], 1, buf, nil), nil)
			_, byNonce := aead.OpenNonce(buf[:0], Nonce{1}, aead.SealNonce(buf[:0], Nonce{1}, buf, nil), nil)
			_, forged := aead.Open(buf[:0], 2, buf, nil)
			if byCounter != nil || byNonce != nil || forged == nil {
				t.Error(byCounter, byNonce, forged)
			}
		}), "%v", c)
	}
}

func TestUnknownCipherPanics(t *testing.T) {
	assert.PanicsWithValue(t, "crypto: unknown Cipher(9)", func() { NewAEAD(9, Key{}) })
}

func TestXChaCha(t *testing.T) {
	key, nonce := Key{1}, [XNonceSize]byte{2, 23: 3}
	reference, err := chacha20poly1305.NewX(key[:])
	require.NoError(t, err)
	sealed := SealX(nil, key, nonce, []byte("text"), []byte("ad"))
	assert.Equal(t, reference.Seal(nil, nonce[:], []byte("text"), []byte("ad")), sealed)

	plaintext, err := OpenX(nil, key, nonce, sealed, []byte("ad"))
	require.NoError(t, err)
	assert.Equal(t, "text", string(plaintext))
	_, err = OpenX(nil, key, nonce, sealed, nil)
	assert.ErrorIs(t, err, ErrOpen)
}

func BenchmarkAEAD(b *testing.B) {
	for _, c := range ciphers {
		for _, size := range []int{64, 1200} {
			aead, plaintext := NewAEAD(c, Key{1}), make([]byte, size)
			sealed := aead.Seal(nil, 0, plaintext, nil)
			b.Run(fmt.Sprintf("%v/seal/%d", c, size), func(b *testing.B) {
				b.SetBytes(int64(size))
				for b.Loop() {
					aead.Seal(sealed[:0], 0, plaintext, nil)
				}
			})
			b.Run(fmt.Sprintf("%v/open/%d", c, size), func(b *testing.B) {
				b.SetBytes(int64(size))
				for b.Loop() {
					if _, err := aead.Open(plaintext[:0], 0, sealed, nil); err != nil {
						b.Fatal(err)
					}
				}
			})
		}
	}
}

func TestATrimmedAEADWorksAsBefore(t *testing.T) {
	for _, c := range []Cipher{ChaCha20Poly1305, AES256GCM} {
		whole, trimmed := NewAEAD(c, Key{1}), NewAEAD(c, Key{1})
		sealed := whole.Seal(nil, 7, []byte("text"), nil)
		trimmed.Trim()
		assert.Equal(t, c == AES256GCM, trimmed.aead == nil)
		assert.Equal(t, sealed, trimmed.Seal(nil, 7, []byte("text"), nil))
		trimmed.Trim()
		opened, err := trimmed.Open(nil, 7, sealed, nil)
		require.NoError(t, err)
		assert.Equal(t, "text", string(opened))
	}
}
