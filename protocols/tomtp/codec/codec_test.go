package codec

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/crypto"
)

var emptyPayload = make([]byte, Overhead(0))

func secrets(seed byte) Secrets {
	random := rand.NewChaCha8([32]byte{seed})
	key := func() crypto.PrivateKey {
		k, _ := crypto.GenerateKey(random) // which never fails
		return k
	}
	return Secrets{key(), key(), key()}
}

var alice, bob, mallory = secrets(1), secrets(2), secrets(3)

// handshake returns both sides, before the initiator has seen R0.
func handshake(t testing.TB) (i, r *Session, s0, r0 []byte) {
	i, err := Initiate(alice, bob.Identity.Public(), ConnID{})
	require.NoError(t, err)
	s0, err = i.Seal(nil, Packet{Type: InitWithCryptoS0, Payload: emptyPayload})
	require.NoError(t, err)
	r, _, err = Respond(bob, s0)
	require.NoError(t, err)
	r0, err = r.Seal(nil, Packet{Type: InitWithCryptoR0, Payload: emptyPayload})
	require.NoError(t, err)
	return i, r, s0, r0
}

// forge seals what a Session would refuse to.
func forge(t *testing.T, key *Key, typ Type, keys PublicKeys, sn uint64, plaintext []byte) []byte {
	id := IDOf(alice.Identity.Public(), bob.Identity.Public())
	packet, err := key.Seal(appendHeader(nil, typ, id, &keys), Initiator, sn, plaintext)
	require.NoError(t, err)
	return packet
}

func TestEachNonceSealsOnce(t *testing.T) {
	i, r, _, _ := handshake(t)
	_, err := i.Seal(nil, Packet{Type: InitWithCryptoS0, Payload: emptyPayload})
	assert.ErrorIs(t, err, ErrNonceReuse)
	_, err = r.Seal(nil, Packet{Type: InitWithCryptoR0, Payload: emptyPayload})
	assert.ErrorIs(t, err, ErrNonceReuse)
	for _, p := range []Packet{{Data, false, 7, emptyPayload}, {Data0, true, 0, emptyPayload}} {
		_, err = r.Seal(nil, p)
		require.NoError(t, err)
		_, err = r.Seal(nil, p)
		assert.ErrorIs(t, err, ErrNonceReuse)
	}
}

func TestDataNeverHasSNZero(t *testing.T) {
	i, r, _, r0 := handshake(t)
	_, err := i.Open(nil, r0)
	require.NoError(t, err)
	_, err = i.Seal(nil, Packet{Type: Data, Payload: emptyPayload})
	assert.ErrorIs(t, err, ErrMalformed, "it would share R0's key and nonce")
	_, err = r.Open(nil, forge(t, i.send[0], Data, i.own, 0, emptyPayload))
	assert.ErrorIs(t, err, ErrMalformed)
}

func TestData0MustCarryTheAnnouncedKey(t *testing.T) {
	_, r, _, _ := handshake(t)
	for _, own := range []Secrets{mallory, alice} { // under her own key, and under the right one
		key, err := deriveKey(own.Rollover, bob.Ephemeral.Public())
		require.NoError(t, err)
		_, err = r.Open(nil, forge(t, key, Data0, mallory.public(), 0, emptyPayload))
		assert.ErrorIs(t, err, ErrUnexpected)
	}
}

func TestFirstPacketsAreFullAndTheirFillerFits(t *testing.T) {
	k0, err := deriveKey(alice.Ephemeral, bob.Identity.Public())
	require.NoError(t, err)
	for _, c := range []struct {
		size, filler int
		valid        bool
	}{{1272, 1257, true}, {1271, 1256, false}, {1273, 1258, false}, {1272, 1271, false}} {
		plaintext := make([]byte, c.size)
		binary.LittleEndian.PutUint16(plaintext, uint16(c.filler))
		_, _, err = Respond(bob, forge(t, k0, InitWithCryptoS0, alice.public(), 0, plaintext))
		assert.Equal(t, c.valid, err == nil, "%+v", c)
	}
}

func TestPayloadsHaveTheirMaxima(t *testing.T) {
	for typ, want := range []int{0, 1272, 1270, 1304, 1336, 1368} {
		assert.Equal(t, want, Type(typ).MaxPayload())
	}
	i, err := Initiate(alice, bob.Identity.Public(), ConnID{})
	require.NoError(t, err)
	_, err = i.Seal(nil, Packet{Type: InitWithCryptoS0, Payload: make([]byte, 1271)})
	assert.ErrorIs(t, err, ErrMalformed)
}

func TestEveryCutAndFlipIsRefused(t *testing.T) {
	i, r, _, r0 := handshake(t)
	data, err := r.Seal(nil, Packet{Type: Data, SN: 1, Payload: emptyPayload})
	require.NoError(t, err)
	for _, packet := range [][]byte{r0, data} {
		for n := range packet {
			flipped := slices.Clone(packet)
			flipped[n] ^= 1
			for _, bad := range [][]byte{packet[:n:n], flipped} {
				_, err := i.Open(nil, bad)
				require.Error(t, err)
			}
			_, _, err := r.send[0].Open(nil, Responder, data[:min(n, 39):min(n, 39)], Data.HeaderSize())
			require.ErrorIs(t, err, ErrMalformed)
		}
		_, err := i.Open(nil, packet)
		require.NoError(t, err, "the bad ones changed nothing")
	}
}

func TestWorthlessKeysAreRefused(t *testing.T) {
	for _, keys := range []PublicKeys{{Ephemeral: alice.Ephemeral.Public()}, {Rollover: alice.Rollover.Public()}} {
		s0 := appendHeader(nil, InitHandshakeS0, ConnID{}, &keys)
		_, _, err := Respond(bob, append(s0, make([]byte, PacketSize-len(s0))...))
		assert.ErrorIs(t, err, crypto.ErrLowOrder)
	}
}

func FuzzPayload(f *testing.F) {
	f.Add(emptyPayload)
	f.Add(append([]byte{0x52}, make([]byte, 60)...))
	f.Fuzz(func(t *testing.T, b []byte) {
		var p Payload
		if p.Parse(b) != nil {
			return
		}
		again, err := p.Append(nil)
		require.NoError(t, err)
		again[0] |= b[0] & (1 << 5) // the unused bit
		assert.Equal(t, b, again)
	})
}

func FuzzPacket(f *testing.F) {
	i, r, s0, r0 := handshake(f)
	waiting := *i
	_, err := i.Open(nil, r0)
	require.NoError(f, err)
	data, err := i.Seal(nil, Packet{Type: Data, SN: 1, Payload: emptyPayload})
	require.NoError(f, err)
	for _, seed := range [][]byte{s0, r0, data} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		if h, err := ParseHeader(b); err == nil {
			assert.Equal(t, b[:h.Type.HeaderSize()], appendHeader(nil, h.Type, h.ID, &h.Keys))
		}
		_, p, err := Respond(bob, b)
		assert.Equal(t, slices.Equal(b, s0), err == nil && p.Type != InitHandshakeS0)
		fresh := waiting
		_, err = fresh.Open(nil, b)
		assert.Equal(t, slices.Equal(b, r0), err == nil)
		_, err = r.Open(nil, b)
		assert.Equal(t, slices.Equal(b, data), err == nil)
	})
}
