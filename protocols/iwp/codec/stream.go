package codec

import (
	"crypto/cipher"
	"runtime"
	"sync"

	"golang.org/x/crypto/chacha20"
	"golang.org/x/crypto/chacha20poly1305"

	"github.com/wiresocket-go/stack/crypto"
)

// A Nonce is XChaCha20's.
type Nonce [chacha20.NonceSizeX]byte

// XOR is SE and SD: it applies the XChaCha20 keystream to data, in place.
func XOR(key crypto.Key, data []byte, nonce Nonce) {
	c, err := chacha20.NewUnauthenticatedCipher(key[:], nonce[:])
	if err != nil {
		panic("iwp: " + err.Error()) // the sizes are fixed
	}
	c.XORKeyStream(data, data)
}

const chachaBlock = 64

// stream is [XOR] under one key, but faster. On amd64, x/crypto has assembly for
// the AEAD and none for the bare cipher. The AEAD's ciphertext is the keystream from
// block 1 on (RFC 8439 section 2.8), so it serves for all but the first block.
type stream struct {
	key  crypto.Key
	aead cipher.AEAD
}

func newStream(key crypto.Key) stream { return stream{key, must(chacha20poly1305.NewX(key[:]))} }

// scratch takes the AEAD's output, whose tag is of no use.
type scratch struct {
	nonce  Nonce
	sealed [MaxDatagram]byte
}

var scratches = sync.Pool{New: func() any { return new(scratch) }}

func (s *stream) xor(data []byte, nonce Nonce) {
	if runtime.GOARCH == "amd64" && len(data) > 3*chachaBlock {
		tmp := scratches.Get().(*scratch)
		tmp.nonce = nonce
		rest := data[chachaBlock:]
		copy(rest, s.aead.Seal(tmp.sealed[:0], tmp.nonce[:], rest, nil))
		scratches.Put(tmp)
		data = data[:chachaBlock]
	}
	XOR(s.key, data, nonce)
}
