package handshake

import (
	"bytes"
	"encoding/json"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"

	"github.com/flynn/noise"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/wire"
)

var (
	noPSK    crypto.PresharedKey
	somePSK  = crypto.NewPresharedKey(crypto.Hash([]byte("some")))
	otherPSK = crypto.NewPresharedKey(crypto.Hash([]byte("other")))
)

func pairWith(t *testing.T, client, server noiseConfig) pair {
	return newPair(t, func(c *InitiatorConfig, s *ResponderConfig) {
		c.Prologue = client.prologue
		c.PresharedKey = client.psk
		c.StandardNoise = client.standard
		s.Prologue = server.prologue
		s.PresharedKey = server.psk
		s.StandardNoise = server.standard
	})
}

// stockPeer is flynn/noise with its own DH, cipher and hash, and none of our code.
func stockPeer(t *testing.T, seed byte, psk crypto.PresharedKey, responder []byte) *noise.HandshakeState {
	static, err := noise.DH25519.GenerateKeypair(seeded(seed))
	require.NoError(t, err)
	cfg := noise.Config{
		CipherSuite:   noise.NewCipherSuite(noise.DH25519, noise.CipherChaChaPoly, noise.HashBLAKE2s),
		Pattern:       noise.HandshakeIK,
		Initiator:     responder != nil,
		Prologue:      []byte(Prologue),
		StaticKeypair: static,
		PeerStatic:    responder,
	}
	if !psk.IsZero() {
		key := psk.Key()
		cfg.PresharedKey = key[:]
		cfg.PresharedKeyPlacement = 2
	}
	state, err := noise.NewHandshakeState(cfg)
	require.NoError(t, err)
	return state
}

// assertAgree checks the hash, and that a message passes each way.
func assertAgree(t *testing.T, ours Result, stock *noise.HandshakeState, stockSend, stockRecv *noise.CipherState) {
	assert.Equal(t, stock.ChannelBinding(), ours.Hash[:])
	for counter := range uint64(2) {
		sealed, err := stockSend.Encrypt(nil, nil, []byte("to us"))
		require.NoError(t, err)
		_, err = crypto.NewAEAD(crypto.ChaCha20Poly1305, ours.RecvKey).Open(nil, counter, sealed, nil)
		assert.NoError(t, err)
		_, err = stockRecv.Decrypt(nil, nil, crypto.NewAEAD(crypto.ChaCha20Poly1305, ours.SendKey).Seal(nil, counter, []byte("from us"), nil))
		assert.NoError(t, err)
	}
}

func TestOurInitiatorAgreesWithAStockResponder(t *testing.T) {
	for _, psk := range []crypto.PresharedKey{noPSK, somePSK, crypto.NewPresharedKey(crypto.Key{})} {
		p := pairWith(t, noiseConfig{psk: psk, standard: true}, noiseConfig{})
		stock := stockPeer(t, 2, psk, nil)
		_, _, _, err := stock.ReadMessage(nil, p.client.Init()[8:wire.InitMAC1Offset])
		require.NoError(t, err)
		assert.Equal(t, p.clientKey.Public(), crypto.PublicKey(stock.PeerStatic()))

		header := (&wire.Response{Sender: serverIndex, Receiver: clientIndex}).Append(nil)[:12]
		body, recv, send, err := stock.WriteMessage(header, []byte("welcome"))
		require.NoError(t, err)
		result, err := p.client.ConsumeResponse(appendMACs(body, p.clientKey.Public()))
		require.NoError(t, err)
		assert.Equal(t, "welcome", string(result.Payload))
		assertAgree(t, result, stock, send, recv)
	}
}

func TestOurResponderAgreesWithAStockInitiator(t *testing.T) {
	for _, psk := range []crypto.PresharedKey{noPSK, somePSK} {
		p := pairWith(t, noiseConfig{}, noiseConfig{psk: psk, standard: true})
		server := p.serverKey.Public()
		stock := stockPeer(t, 1, psk, server[:])
		timestamp := crypto.NewTimestamp(wall)
		body, _, _, err := stock.WriteMessage((&wire.Init{Sender: clientIndex}).Append(nil)[:8], timestamp[:])
		require.NoError(t, err)
		init := appendMACs(body, server)

		_, err = pairWith(t, noiseConfig{}, noiseConfig{psk: psk}).server.ConsumeInit(init, wall)
		assert.ErrorIs(t, err, ErrForged, "Wiresocket's KDF is not Noise's")

		pending, err := p.server.ConsumeInit(init, wall)
		require.NoError(t, err)
		assert.Equal(t, p.clientKey.Public(), pending.Peer)
		response, result, err := pending.Respond(serverIndex, nil)
		require.NoError(t, err)
		_, send, recv, err := stock.ReadMessage(nil, response[12:len(response)-2*wire.MACSize])
		require.NoError(t, err)
		assertAgree(t, result, stock, send, recv)
	}
}

// No stock peer has Wiresocket's KDF, so this follows Noise section 9 by hand.
func TestAPresharedKeyFollowsTheDirectKDF(t *testing.T) {
	p := pairWith(t, noiseConfig{psk: somePSK}, noiseConfig{psk: somePSK})
	clientEphemeral, serverEphemeral := newKey(t, clientRand), newKey(t, serverRand)
	dh := func(a, b crypto.PrivateKey) [32]byte {
		shared, err := a.DH(b.Public())
		require.NoError(t, err)
		return shared
	}
	chain := crypto.Key(crypto.Hash([]byte("Noise_IKpsk2_25519_ChaChaPoly_BLAKE2s")))
	for _, input := range [][32]byte{
		clientEphemeral.Public(), dh(clientEphemeral, p.serverKey), dh(p.clientKey, p.serverKey),
		serverEphemeral.Public(), dh(clientEphemeral, serverEphemeral), dh(p.clientKey, serverEphemeral), somePSK.Key(),
	} {
		chain, _ = crypto.KDF2(chain, input[:])
	}
	send, recv := crypto.KDF2(chain, nil)

	response, atServer := p.respond(t, nil)
	atClient, err := p.client.ConsumeResponse(response)
	require.NoError(t, err)
	assert.Equal(t, [2]crypto.Key{send, recv}, [2]crypto.Key{atClient.SendKey, atClient.RecvKey})
	assert.Equal(t, [2]crypto.Key{recv, send}, [2]crypto.Key{atServer.SendKey, atServer.RecvKey})
	assert.Equal(t, atServer.Hash, atClient.Hash)
}

func TestEndsThatDifferInTheirPatternRefuseTheInit(t *testing.T) {
	configs := []noiseConfig{{}, {psk: somePSK}, {standard: true}, {psk: somePSK, standard: true}}
	for i, client := range configs {
		for _, server := range slices.Delete(slices.Clone(configs), i, i+1) {
			p := pairWith(t, client, server)
			_, err := p.server.ConsumeInit(p.client.Init(), wall)
			assert.ErrorIs(t, err, ErrForged)
		}
	}
}

func TestAResponseUnderAnotherPresharedKeyIsRefusedAndSpoilsNothing(t *testing.T) {
	for _, standard := range []bool{false, true} {
		right := noiseConfig{psk: somePSK, standard: standard}
		p := pairWith(t, right, right)
		wrong, _ := pairWith(t, right, noiseConfig{psk: otherPSK, standard: standard}).respond(t, nil)
		_, err := p.client.ConsumeResponse(wrong)
		assert.ErrorIs(t, err, ErrForged)

		response, atServer := p.respond(t, nil)
		atClient, err := p.client.ConsumeResponse(response)
		require.NoError(t, err)
		assert.Equal(t, atServer.RecvKey, atClient.SendKey)
	}
}

func TestAPrologueEntersTheHashAndNotTheKeys(t *testing.T) {
	agree := func(cfg noiseConfig) Result {
		_, result := pairWith(t, cfg, cfg).respond(t, nil)
		return result
	}
	plain, other := agree(noiseConfig{}), agree(noiseConfig{prologue: []byte("other")})
	assert.Equal(t, plain.SendKey, other.SendKey)
	assert.NotEqual(t, plain.Hash, other.Hash)
}

func TestSecretsAreNotPrintedOrLogged(t *testing.T) {
	p := pairWith(t, noiseConfig{psk: somePSK}, noiseConfig{psk: somePSK})
	_, result := p.respond(t, nil)
	type hidden struct{ key crypto.PresharedKey }

	var out bytes.Buffer
	require.NoError(t, json.NewEncoder(&out).Encode(struct{ Key crypto.PresharedKey }{somePSK}))
	for _, value := range []any{
		somePSK, &somePSK, hidden{somePSK}, &hidden{somePSK}, InitiatorConfig{PresharedKey: somePSK},
		ResponderConfig{PresharedKey: somePSK}, p.client, p.server, p.pending(t), result, &result,
	} {
		for _, verb := range strings.Fields("%v %+v %#v %s %q %d %x") {
			fmt.Fprintf(&out, verb+"\n", value)
		}
		slog.New(slog.NewTextHandler(&out, nil)).Info("", "value", value)
		slog.New(slog.NewJSONHandler(&out, nil)).Info("", "value", value)
	}
	for _, secret := range []crypto.Key{somePSK.Key(), result.SendKey, result.RecvKey} {
		for _, verb := range strings.Fields("%v %#v %q %x") {
			printed := fmt.Sprintf(verb, secret[:])
			assert.NotContains(t, out.String(), printed[8:len(printed)-8])
		}
		assert.NotContains(t, out.String(), strings.ReplaceAll(fmt.Sprint(secret), " ", ","))
	}
	assert.NotContains(t, out.String(), somePSK.Reveal())
}
