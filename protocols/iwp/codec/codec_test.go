package codec

import (
	"bytes"
	"crypto/ed25519"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/crypto"
)

var (
	key      = ed25519.NewKeyFromSeed(make([]byte, 32))
	identity = IdentityOf(key)
	samples  = []Handshake{
		{Command: Obtain, NetID: NetID{'n'}, Time: 0x0102, Sender: identity},
		{Command: Give, Flow: FlowID{5}, Sender: identity},
		{Command: Reject, Reason: "busy", Time: 0x0102, Sender: identity},
		{Command: Establish, Flow: FlowID{5}, Ephemeral: crypto.PublicKey{6}, Counter: 7},
		{Command: Establish, Flow: FlowID{5}, Ephemeral: crypto.PublicKey{6}, Counter: 7, Credential: &[32]byte{8}},
	}
)

func padded(text string, size int) string { return text + string(make([]byte, size-len(text))) }

func TestHandshakeLayouts(t *testing.T) {
	const time = "\x00\x00\x00\x00\x00\x00\x01\x02"
	establish := "E=\x0a\x0d\x00\x00\x00\x00" + padded("\x05", 16) + padded("\x06", 39) + "\x07"
	for i, body := range []string{
		"O=netid?" + padded("n", 8) + time + string(identity[:]),
		"G=netid!" + padded("\x05", 16) + string(identity[:]),
		"R=" + padded("busy", 14) + time + string(identity[:]),
		establish,
		establish + padded("\x08", 32),
	} {
		p := append([]byte(body), ed25519.Sign(key, []byte(body))...)
		assert.Equal(t, p, samples[i].Sign(key))
		got, err := ParseHandshake(p)
		require.NoError(t, err)
		assert.Equal(t, samples[i], got)
		_, err = ParseHandshake(p[:len(p)-1])
		assert.ErrorIs(t, err, ErrMalformed)
	}
}

func TestPaddingIsAcceptedAndSigned(t *testing.T) {
	for size, want := range map[int]error{121: nil, MaxDatagram: nil, MaxDatagram + 1: ErrMalformed} {
		body := []byte(padded(string(samples[0].Sign(key)[:56]), size-64))
		p := slices.Concat(body, ed25519.Sign(key, body))
		_, err := ParseHandshake(p)
		assert.ErrorIs(t, err, want)
		assert.True(t, Verify(p, identity))
		p[56] ^= 1
		assert.False(t, Verify(p, identity))
	}
}

func TestEstablishWithFlagsOrPaddingIsMalformed(t *testing.T) {
	p := samples[3].Sign(key)
	_, err := ParseHandshake(append(slices.Clone(p), 0))
	assert.ErrorIs(t, err, ErrMalformed)
	p[7] = 1
	_, err = ParseHandshake(p)
	assert.ErrorIs(t, err, ErrMalformed)
}

func TestFastStreamEqualsThePlainCipher(t *testing.T) {
	random := rand.NewChaCha8([32]byte{})
	for size := range MaxDatagram + 2*chachaBlock {
		var key crypto.Key
		var nonce Nonce
		want := make([]byte, size+16) // the tail must stay as it is
		for _, b := range [][]byte{key[:], nonce[:], want} {
			_, _ = random.Read(b)
		}
		got, s := slices.Clone(want), newStream(key)
		XOR(key, want[:size], nonce)
		s.xor(got[:size], nonce)
		require.Equal(t, want, got, size)
	}
}

func TestOpenRefusesAnyChangeAndLeavesThePacket(t *testing.T) {
	c := NewCipher(crypto.Key{1})
	p := c.Seal(nil, DataHeader{Counter: 9}, []byte("inner"))
	for i := range p {
		bad := slices.Clone(p)
		bad[i] ^= 1
		_, ok := c.Open(bad)
		require.False(t, ok, i)
		bad[i] ^= 1
		require.Equal(t, p, bad)
	}
	inner, _ := c.Open(p)
	assert.Equal(t, "inner", string(inner))
}

func TestObfuscationRedrawsANonceThatLooksClear(t *testing.T) {
	o, p := NewObfuscator(identity), samples[0].Sign(key)
	datagram, err := o.Wrap(nil, p, bytes.NewReader([]byte(padded("D=", 16)+padded("ok", 16))))
	require.NoError(t, err)
	got, obfuscated, err := o.Unwrap(datagram)
	require.NoError(t, err)
	assert.True(t, obfuscated)
	assert.Equal(t, p, got)
}

func TestKeysDependOnBothIdentitiesAndTheDirection(t *testing.T) {
	a, b := must(crypto.GenerateKey(nil)), must(crypto.GenerateKey(nil))
	seen := map[crypto.Key]bool{}
	for _, transcript := range []Transcript{{}, {A: identity}, {B: identity}, {NetID: NetID{1}}, {Flow: FlowID{1}}} {
		transcript.EphemeralA = a.Public()
		transcript.EphemeralB = b.Public()
		ab, ba, err := transcript.Keys(a)
		require.NoError(t, err)
		seen[ab] = true
		seen[ba] = true
	}
	assert.Len(t, seen, 10)
}

func TestLowOrderKeysAreErrors(t *testing.T) {
	own := must(crypto.GenerateKey(nil))
	_, err := Exchange(own.Public(), crypto.PublicKey{}, own, [32]byte{})
	assert.ErrorIs(t, err, crypto.ErrLowOrder)
	for _, peer := range []Identity{{1}, {2}} { // the neutral point, and no point at all
		_, err = Credential(key, peer, FlowID{}, "")
		assert.Error(t, err)
	}
}

func FuzzOuter(f *testing.F) {
	o, c := NewObfuscator(identity), NewCipher(crypto.Key{})
	for _, h := range samples {
		f.Add(h.Sign(key))
		f.Add(must(o.Wrap(nil, h.Sign(key), rand.NewChaCha8([32]byte{}))))
	}
	f.Add(c.Seal(nil, DataHeader{}, []byte("\x01u\x01\x01")))
	f.Fuzz(func(t *testing.T, datagram []byte) {
		p, _, err := o.Unwrap(slices.Clone(datagram))
		h, notHandshake := ParseHandshake(p)
		header, notData := ParseDataHeader(p)
		require.Equal(t, err == nil, (notHandshake == nil) != (notData == nil))
		if notHandshake == nil {
			if h.Command != Establish {
				h.Sender = identity
			}
			require.Equal(t, h, must(ParseHandshake(h.Sign(key))))
		}
		if inner, ok := c.Open(slices.Clone(p)); ok {
			require.Equal(t, p, c.Seal(nil, header, inner))
		}
	})
}
