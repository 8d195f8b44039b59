package handshake

import (
	"hash"

	"golang.org/x/crypto/blake2s"
)

// flynn/noise derives keys with HMAC over the suite's hash, while §2.1 wants
// plain keyed BLAKE2s. This file supplies a hash H for which
//
//	HMAC-H(key, data) = BLAKE2s(key, data)
//
// and which is plain BLAKE2s for the transcript. It leans on how crypto/hmac
// writes: each inner and outer hash starts with the padded key in one write of
// a whole block. The tests compare it with crypto.MAC and crypto.KDF2, so they
// fail if a Go release changes that.

const (
	innerPad = 0x36 // RFC 2104 §2
	outerPad = 0x5c
)

// kdfHashFunc is the noise.HashFunc.
type kdfHashFunc struct{}

func (kdfHashFunc) Hash() hash.Hash  { return new(kdfHash) }
func (kdfHashFunc) HashName() string { return "BLAKE2s" }

// kdfHash takes on a role at its first write.
type kdfHash struct {
	blake   hash.Hash // set for the transcript and for HMAC's inner hash
	outer   bool
	through []byte // what the outer hash was given after its pad
	buf     [blake2s.Size]byte
}

func (h *kdfHash) Write(p []byte) (int, error) {
	switch {
	case h.blake != nil:
		return h.blake.Write(p)
	case h.outer:
		h.through = append(h.through, p...)
	case isPaddedKey(p, innerPad):
		for i := range h.buf {
			h.buf[i] = p[i] ^ innerPad
		}
		h.blake = newBlake(h.buf[:])
	case isPaddedKey(p, outerPad):
		h.outer = true
		h.through = h.buf[:0]
	default:
		h.blake = newBlake(nil)
		return h.blake.Write(p)
	}
	return len(p), nil
}

func (h *kdfHash) Sum(dst []byte) []byte {
	switch {
	case h.blake != nil:
		return h.blake.Sum(dst)
	case h.outer:
		return append(dst, h.through...)
	default:
		return newBlake(nil).Sum(dst)
	}
}

func (h *kdfHash) Reset()         { *h = kdfHash{} }
func (h *kdfHash) Size() int      { return blake2s.Size }
func (h *kdfHash) BlockSize() int { return blake2s.BlockSize }

// isPaddedKey judges one write, never the stream's first 64 bytes. A transcript
// hash starts with a write of 32, and what follows may be a peer's ephemeral
// key made of pad bytes.
func isPaddedKey(p []byte, pad byte) bool {
	if len(p) != blake2s.BlockSize {
		return false
	}
	for _, b := range p[blake2s.Size:] {
		if b != pad {
			return false
		}
	}
	return true
}

func newBlake(key []byte) hash.Hash {
	h, _ := blake2s.New256(key) // fails only for a key above 32 bytes
	return h
}
