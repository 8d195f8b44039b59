package crypto

import (
	"hash"

	"golang.org/x/crypto/blake2s"
)

// HashSize is the length in bytes of a hash and of a full MAC.
const HashSize = blake2s.Size

// Key is a symmetric key, for a MAC, the KDF or an AEAD. It is plain bytes, and prints as such.
type Key [KeySize]byte

// Hash returns the BLAKE2s-256 of its arguments, joined (§2).
func Hash(data ...[]byte) [HashSize]byte {
	if len(data) == 1 {
		return blake2s.Sum256(data[0])
	}
	return digest(nil, data)
}

// MAC returns the keyed BLAKE2s-256 of its arguments, joined (§2).
func MAC(key Key, data ...[]byte) [HashSize]byte { return digest(key[:], data) }

func digest(key []byte, data [][]byte) (sum [HashSize]byte) {
	h := newBlake(key)
	for _, part := range data {
		h.Write(part)
	}
	h.Sum(sum[:0])
	return sum
}

func newBlake(key []byte) hash.Hash {
	h, _ := blake2s.New256(key) // fails only for a key above 32 bytes
	return h
}

// KDF2 derives two keys from a chaining key and an input (§2.1). It has the
// shape of HKDF, but with [MAC] in the place of HMAC.
func KDF2(chain Key, input []byte) (Key, Key) {
	var out [2]Key
	kdf(out[:], chain, input)
	return out[0], out[1]
}

// KDF3 returns the keys of [KDF2] and a third (§2.1).
func KDF3(chain Key, input []byte) (Key, Key, Key) {
	var out [3]Key
	kdf(out[:], chain, input)
	return out[0], out[1], out[2]
}

func kdf(out []Key, chain Key, input []byte) {
	prk := Key(MAC(chain, input))
	var previous []byte
	for i := range out {
		out[i] = MAC(prk, previous, []byte{byte(i + 1)})
		previous = out[i][:]
	}
}
