package peer

import (
	"crypto/aes"
	"crypto/cipher"

	"golang.org/x/crypto/chacha20poly1305"
	"golang.org/x/sys/cpu"
)

// The sizes of keys, in bytes.
const (
	keySize = chacha20poly1305.KeySize
	aes128  = 16
	aes256  = 32
)

// fastestAEAD returns AES-GCM with the first aesSize bytes of key, if the processor has it and
// the row allows it. Otherwise it returns ChaCha20-Poly1305.
func fastestAEAD(o Options, key []byte, aesSize int) (cipher.AEAD, error) {
	inHardware := cpu.X86.HasAES && cpu.X86.HasPCLMULQDQ || cpu.ARM64.HasAES && cpu.ARM64.HasPMULL
	if o.ChaCha || !inHardware {
		return chacha20poly1305.New(key)
	}
	block, err := aes.NewCipher(key[:aesSize])
	if err != nil {
		return nil, err
	}
	return cipher.NewGCM(block)
}
