package codec

import (
	"encoding/binary"

	"golang.org/x/crypto/chacha20"

	"github.com/wiresocket-go/stack/crypto"
)

// minSealed is the least that follows a header: the mask's nonce is cut from the body.
const minSealed = snSize + crypto.XNonceSize

// Key seals and opens packets ("Double Encryption with Encoded Sequence Number").
// It has one user at a time.
type Key struct {
	secret crypto.Key
	aead   *crypto.AEAD
}

// NewKey returns the Key for a raw X25519 result, which TomTP does not hash.
func NewKey(secret crypto.Key) *Key {
	return &Key{secret, crypto.NewAEAD(crypto.ChaCha20Poly1305, secret)}
}

func deriveKey(own crypto.PrivateKey, peer crypto.PublicKey) (*Key, error) {
	secret, err := own.DH(peer)
	if err != nil {
		return nil, err
	}
	return NewKey(secret), nil
}

// Nonce returns the nonce of a role's packet sn. The roles share that of sn 0.
func Nonce(from Role, sn uint64) (n crypto.Nonce) {
	var wide [8]byte
	binary.LittleEndian.PutUint64(wide[:], sn)
	if from == Initiator {
		copy(n[:snSize], wide[:])
	} else {
		copy(n[snSize:], wide[:])
	}
	return n
}

// mask XORs a sequence number with the keystream from block 1, where
// XChaCha20-Poly1305 would start to encrypt.
func (k *Key) mask(sn, body []byte) {
	stream, err := chacha20.NewUnauthenticatedCipher(k.secret[:], body[:crypto.XNonceSize])
	if err != nil {
		panic(err) // both sizes are constants
	}
	stream.SetCounter(1)
	stream.XORKeyStream(sn[:snSize], sn[:snSize])
}

// Seal appends the masked sn and the sealed plaintext to header. The plaintext needs
// 8 bytes, and may lie where its ciphertext will. Never seal one sn twice.
func (k *Key) Seal(header []byte, from Role, sn uint64, plaintext []byte) ([]byte, error) {
	if sn > MaxSN || snSize+len(plaintext)+crypto.TagSize < minSealed {
		return nil, ErrMalformed
	}
	clearSN := Nonce(Initiator, sn)
	packet := k.aead.SealNonce(append(header, clearSN[:snSize]...), Nonce(from, sn), plaintext, header)
	k.mask(packet[len(header):], packet[len(header)+snSize:])
	return packet, nil
}

// Open appends the plaintext of packet to dst, which must not overlap it.
func (k *Key) Open(dst []byte, from Role, packet []byte, headerSize int) (sn uint64, plaintext []byte, err error) {
	if headerSize < 0 || len(packet)-headerSize < minSealed {
		return 0, nil, ErrMalformed
	}
	var wide [8]byte
	copy(wide[:snSize], packet[headerSize:])
	body := packet[headerSize+snSize:]
	k.mask(wide[:], body)
	sn = binary.LittleEndian.Uint64(wide[:])
	plaintext, err = k.aead.OpenNonce(dst, Nonce(from, sn), body, packet[:headerSize])
	if err != nil {
		return 0, nil, err
	}
	return sn, plaintext, nil
}
