package handshake

import (
	"bytes"
	"crypto/hmac"
	"testing"

	"github.com/flynn/noise"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/crypto"
)

func FuzzHMACIsKeyedBLAKE2s(f *testing.F) {
	for _, b := range []byte{0, innerPad, outerPad, innerPad ^ outerPad} {
		for _, n := range []int{0, 1, 32, 64, 65} {
			f.Add(bytes.Repeat([]byte{b}, 32), bytes.Repeat([]byte{b}, n))
		}
	}
	f.Fuzz(func(t *testing.T, seed, data []byte) {
		var key crypto.Key
		copy(key[:], seed)
		want := crypto.MAC(key, data)
		mac := hmac.New(kdfHashFunc{}.Hash, key[:])
		for range 2 {
			mac.Write(data)
			require.Equal(t, append([]byte("x"), want[:]...), mac.Sum([]byte("x")), "has crypto/hmac changed how it writes?")
			mac.Reset()
		}
	})
}

func TestTranscriptHashIsPlainWhateverThePeerSends(t *testing.T) {
	for _, pad := range []byte{innerPad, outerPad} {
		for _, n := range []int{32, 64} {
			previous, data := bytes.Repeat([]byte{pad}, 32), bytes.Repeat([]byte{pad}, n)
			h := kdfHashFunc{}.Hash()
			h.Write(previous)
			h.Write(data)
			assert.Equal(t, crypto.Hash(previous, data), [32]byte(h.Sum(nil)))
		}
	}
	assert.Equal(t, crypto.Hash(), [32]byte(kdfHashFunc{}.Hash().Sum(nil)))
}

func TestNoiseStartsFromTheSpecifiedHash(t *testing.T) {
	key := newKey(t, 1)
	state, err := (&dhKeys{static: key}).start(nil, noiseConfig{}, nil)
	require.NoError(t, err)
	chain, public := crypto.Hash([]byte(ProtocolName)), key.Public()
	h := crypto.Hash(chain[:], []byte(Prologue))
	assert.Equal(t, crypto.Hash(h[:], public[:]), [32]byte(state.ChannelBinding()))
}

func TestSessionKeysFollowTheDirectKDF(t *testing.T) {
	p := newPair(t, nil)
	initEphemeral, respEphemeral := newKey(t, clientRand), newKey(t, serverRand)
	chain := crypto.Key(crypto.Hash([]byte(ProtocolName)))
	for _, step := range [][2]crypto.PrivateKey{
		{initEphemeral, p.serverKey}, {p.clientKey, p.serverKey}, {initEphemeral, respEphemeral}, {p.clientKey, respEphemeral},
	} {
		shared, err := step[0].DH(step[1].Public())
		require.NoError(t, err)
		chain, _ = crypto.KDF2(chain, shared[:])
	}
	send, recv := crypto.KDF2(chain, nil)

	response, atServer := p.respond(t, nil)
	result, err := p.client.ConsumeResponse(response)
	require.NoError(t, err)
	assert.Equal(t, Result{SendKey: send, RecvKey: recv, RemoteIndex: serverIndex, Hash: atServer.Hash}, result)
}

// initClaiming makes an init whose static key is sent as the given bytes.
func initClaiming(t *testing.T, p pair, claimed crypto.PublicKey) []byte {
	server := p.serverKey.Public()
	state, err := noise.NewHandshakeState(noise.Config{
		CipherSuite:   noise.NewCipherSuite(&dhKeys{static: p.clientKey}, noise.CipherChaChaPoly, kdfHashFunc{}),
		Pattern:       noise.HandshakeIK,
		Initiator:     true,
		Prologue:      []byte(Prologue),
		StaticKeypair: noise.DHKey{Private: []byte{staticHandle}, Public: claimed[:]},
		PeerStatic:    server[:],
	})
	require.NoError(t, err)
	ts := crypto.NewTimestamp(wall)
	body, _, _, err := state.WriteMessage(p.client.Init()[:initNoiseOffset], ts[:])
	require.NoError(t, err)
	return appendMACs(body, server)
}

func TestStaticKeyIsReportedInCanonicalForm(t *testing.T) {
	p := newPair(t, nil)
	claimed := p.clientKey.Public()
	claimed[31] |= topBit
	pending, err := p.server.ConsumeInit(initClaiming(t, p, claimed), wall)
	require.NoError(t, err)
	assert.Equal(t, p.clientKey.Public(), pending.Peer)

	response, _, err := pending.Respond(serverIndex, nil)
	require.NoError(t, err)
	assert.Equal(t, withMAC1(response, claimed), response, "MAC1 is keyed by the key as sent")
}

func TestStaticKeyMustBeHeld(t *testing.T) {
	p := newPair(t, nil)
	for _, claimed := range []crypto.PublicKey{newKey(t, 9).Public(), {}, {1}} {
		_, err := p.server.ConsumeInit(initClaiming(t, p, claimed), wall)
		assert.ErrorIs(t, err, ErrForged)
	}
}
