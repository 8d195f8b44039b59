package crypto

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestHash(t *testing.T) {
	// RFC 7693, appendix B.
	want := [HashSize]byte(unhex(t, "508c5e8c327c14e2e1a72ba34eeb452f37458b209ed63a294d999b4c86675982"))
	assert.Equal(t, want, Hash([]byte("abc")))
	assert.Equal(t, want, Hash([]byte("a"), nil, []byte("bc")))
}

func TestMAC(t *testing.T) {
	// The first keyed test vector of BLAKE2s: the key counts up, the data is empty.
	var key Key
	for i := range key {
		key[i] = byte(i)
	}
	assert.Equal(t, [HashSize]byte(unhex(t, "48a8997da407876b3d79c0d92325ad3b89cbb754d86ab71aee047ad345fd2c49")), MAC(key))
}

func TestKDFChainsItsOutputs(t *testing.T) {
	prk := Key(MAC(Key{1}, []byte("input")))
	first, second, third := KDF3(Key{1}, []byte("input"))
	assert.Equal(t, Key(MAC(prk, []byte{1})), first)
	assert.Equal(t, Key(MAC(prk, append(first[:], 2))), second)
	assert.Equal(t, Key(MAC(prk, append(second[:], 3))), third)

	a, b := KDF2(Key{1}, []byte("input"))
	assert.Equal(t, []Key{first, second}, []Key{a, b})
}

func TestMAC1Checker(t *testing.T) {
	checker, body := NewMAC1Checker(PublicKey{9}), make([]byte, 116)
	mac := MAC1(PublicKey{9}, body)
	assert.True(t, checker.Check(body, mac))
	assert.False(t, checker.Check(body[1:], mac))
	assert.False(t, checker.Check(body, MAC1(PublicKey{10}, body)))
	assert.Zero(t, testing.AllocsPerRun(1000, func() { checker.Check(body, mac) }))
}
