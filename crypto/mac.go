package crypto

import (
	"crypto/subtle"
	"hash"
	"sync"
)

// ShortMACSize is the length in bytes of MAC1, MAC2 and a cookie.
const ShortMACSize = 16

// MAC1Key returns the key of MAC1 for messages to receiver (§2.4).
func MAC1Key(receiver PublicKey) Key { return Hash([]byte("mac1----"), receiver[:]) }

// MAC1 shows that the sender of body knows the receiver's public key (§2.4).
func MAC1(receiver PublicKey, body []byte) [ShortMACSize]byte {
	sum := MAC(MAC1Key(receiver), body)
	return [ShortMACSize]byte(sum[:])
}

// MAC2 shows that the sender of body holds cookie (§2.5).
func MAC2(cookie [ShortMACSize]byte, body []byte) [ShortMACSize]byte {
	var key Key
	copy(key[:], cookie[:])
	sum := MAC(key, body)
	return [ShortMACSize]byte(sum[:])
}

// MAC1Checker checks the MAC1 of messages to one receiver without allocating,
// so that a flood of junk makes no garbage.
type MAC1Checker struct {
	states sync.Pool // of *macState
}

type macState struct {
	hash hash.Hash
	sum  [HashSize]byte
}

// NewMAC1Checker returns a checker for messages to receiver.
func NewMAC1Checker(receiver PublicKey) *MAC1Checker {
	key := MAC1Key(receiver)
	return &MAC1Checker{states: sync.Pool{New: func() any { return &macState{hash: newBlake(key[:])} }}}
}

// Check reports, in constant time, whether mac is the MAC1 of body.
func (c *MAC1Checker) Check(body []byte, mac [ShortMACSize]byte) bool {
	s := c.states.Get().(*macState)
	defer c.states.Put(s)
	s.hash.Reset()
	s.hash.Write(body)
	return subtle.ConstantTimeCompare(s.hash.Sum(s.sum[:0])[:ShortMACSize], mac[:]) == 1
}
