package handshake

import (
	"reflect"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/crypto"
)

// wasKept reads a private field, since a kept secret differs from a computed one only in the time that it takes.
func wasKept(s crypto.StaticSecret) bool { return reflect.ValueOf(s).FieldByName("kept").Bool() }

func hasKept(t *testing.T, key, peer crypto.PrivateKey) bool {
	secret, err := key.StaticDH(peer.Public())
	require.NoError(t, err)
	return wasKept(secret)
}

func TestOnlyAFinishedHandshakeKeepsTheStaticSecret(t *testing.T) {
	p := newPair(t, nil)
	_, err := p.server.ConsumeInit(p.client.Init(), wall.Add(time.Hour))
	require.ErrorIs(t, err, ErrStale)
	pending := p.pending(t)
	assert.False(t, hasKept(t, p.serverKey, p.clientKey), "the peer may yet be refused")
	response, _, err := pending.Respond(serverIndex, nil)
	require.NoError(t, err)
	assert.True(t, hasKept(t, p.serverKey, p.clientKey))

	_, err = p.client.ConsumeResponse(withMAC1(flipped(response, responseNoiseOffset), p.clientKey.Public()))
	require.ErrorIs(t, err, ErrForged)
	assert.False(t, hasKept(t, p.clientKey, p.serverKey))
	_, err = p.client.ConsumeResponse(response)
	require.NoError(t, err)
	assert.True(t, hasKept(t, p.clientKey, p.serverKey))
}

func TestAKeptSecretChangesNoByteOfAHandshake(t *testing.T) {
	first := newPair(t, nil)
	wantResponse, wantAtServer := first.respond(t, nil)
	wantAtClient, err := first.client.ConsumeResponse(wantResponse)
	require.NoError(t, err)

	again := newPair(t, func(c *InitiatorConfig, s *ResponderConfig) { c.Key, s.Key = first.clientKey, first.serverKey })
	assert.True(t, wasKept(again.client.state.keys.staticSecret))
	assert.True(t, wasKept(again.pending(t).state.keys.staticSecret))
	response, atServer := again.respond(t, nil)
	atClient, err := again.client.ConsumeResponse(response)
	require.NoError(t, err)
	assert.Equal(t, first.client.Init(), again.client.Init())
	assert.Equal(t, wantResponse, response)
	assert.Equal(t, wantAtServer, atServer)
	assert.Equal(t, wantAtClient, atClient)
}

func TestAKnownKeyMustStillBeHeld(t *testing.T) {
	known := newPair(t, nil)
	known.respond(t, nil)
	other := known
	other.clientKey = newKey(t, 9)
	_, err := known.server.ConsumeInit(initClaiming(t, other, known.clientKey.Public()), wall)
	assert.ErrorIs(t, err, ErrForged)
}
