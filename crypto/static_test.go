package crypto

import (
	"encoding/binary"
	"fmt"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func twoKeys(t *testing.T) (a, b PrivateKey) {
	a, err := GenerateKey(nil)
	require.NoError(t, err)
	b, err = GenerateKey(nil)
	require.NoError(t, err)
	return a, b
}

func staticDH(t *testing.T, k PrivateKey, peer PublicKey) StaticSecret {
	s, err := k.StaticDH(peer)
	require.NoError(t, err)
	return s
}

func TestAStaticSecretIsFoundOnlyOnceItIsKept(t *testing.T) {
	a, b := twoKeys(t)
	want, err := a.DH(b.Public())
	require.NoError(t, err)
	staticDH(t, a, b.Public()).Reject()
	first := staticDH(t, a, b.Public())
	assert.False(t, first.kept)
	assert.Equal(t, want, first.Bytes())

	first.Keep()
	staticDH(t, a, b.Public()).Reject() // a forger cannot remove it
	otherForm := b.Public()
	otherForm[31] |= 0x80
	for _, peer := range []PublicKey{b.Public(), otherForm} {
		again := staticDH(t, a, peer)
		assert.True(t, again.kept)
		assert.Equal(t, want, again.Bytes())
	}
	assert.False(t, staticDH(t, a, a.Public()).kept, "another peer")
	assert.False(t, staticDH(t, b, b.Public()).kept, "another key")
}

func TestStaticDHRefusesWhatDHDoes(t *testing.T) {
	a, _ := twoKeys(t)
	none, err := a.StaticDH(PublicKey{1})
	require.ErrorIs(t, err, ErrLowOrder)
	none.Keep()
	none.Reject()
	assert.Zero(t, none.Bytes())
	_, err = PrivateKey{}.StaticDH(a.Public())
	assert.Error(t, err)
}

func TestKeptSecretsAreBounded(t *testing.T) {
	var kept keptSecrets
	var adders sync.WaitGroup
	for adder := range byte(2) {
		adders.Go(func() {
			for i := range uint32(maxKeptSecrets) {
				peer := PublicKey{31: adder}
				binary.LittleEndian.PutUint32(peer[:], i)
				kept.add(peer, peer)
				if secret, ok := kept.find(peer); ok {
					assert.EqualValues(t, peer, secret)
				}
			}
		})
	}
	adders.Wait()
	kept.add(PublicKey{30: 1}, [KeySize]byte{})
	assert.Contains(t, kept.byPeer, PublicKey{30: 1})
	assert.Len(t, kept.byPeer, maxKeptSecrets)
}

func TestAStaticSecretIsNeverPrinted(t *testing.T) {
	a, b := twoKeys(t)
	s := staticDH(t, a, b.Public())
	s.Keep()
	secret := s.Bytes()
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%x", "%d"} {
		text := fmt.Sprintf(verb, []any{s, &s, struct{ key PrivateKey }{a}})
		for _, form := range []string{fmt.Sprintf("%x", secret[:8]), fmt.Sprintf("%d", secret[:8])[1:16], string(secret[:8])} {
			assert.NotContains(t, text, form)
		}
	}
}
