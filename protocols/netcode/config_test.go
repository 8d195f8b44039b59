package netcode_test

import (
	"math"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/protocols/netcode"
	"github.com/wiresocket-go/stack/protocols/netcode/core"
)

func list(address string) []netip.AddrPort { return []netip.AddrPort{netip.MustParseAddrPort(address)} }

func parse(t *testing.T, cfg netcode.TokenConfig) *core.Token {
	cfg.Key, cfg.Addresses = testKey, list("[::ffff:192.0.2.1]:1")
	token, err := core.ParseToken(mint(cfg))
	require.NoError(t, err)
	return token
}

func TestTokenTimesAreWholeSecondsAndNeverZero(t *testing.T) {
	for _, c := range []struct {
		given    time.Duration
		lifetime uint64
		timeout  int32
	}{{0, 30, 5}, {1, 1, 1}, {time.Second, 1, 1}, {time.Second + 1, 2, 2}, {math.MaxInt64, 9223372037, math.MaxInt32}} {
		token := parse(t, netcode.TokenConfig{Lifetime: c.given, Timeout: c.given})
		assert.Equal(t, c.lifetime, token.Expires-token.Created)
		assert.Equal(t, c.timeout, token.TimeoutSeconds)
	}
	token := parse(t, netcode.TokenConfig{Lifetime: -1, Timeout: -1})
	assert.Equal(t, uint64(math.MaxUint64), token.Expires)
	assert.EqualValues(t, -1, token.TimeoutSeconds)
}

func TestTokensHaveFreshSecretsAndPlainIPv4(t *testing.T) {
	a, b := parse(t, netcode.TokenConfig{}), parse(t, netcode.TokenConfig{})
	assert.NotEqual(t, a.Nonce, b.Nonce)
	assert.NotEqual(t, a.ClientToServer, b.ClientToServer)
	assert.NotEqual(t, a.ServerToClient, b.ServerToClient)
	assert.NotEqual(t, a.ClientToServer, a.ServerToClient)
	assert.Equal(t, list("192.0.2.1:1"), a.Addresses)
}

func TestAnImpossibleConfigNamesItsField(t *testing.T) {
	one := list("192.0.2.1:1")
	for field, cfgs := range map[string][]netcode.TokenConfig{
		"Key":              {{Addresses: one}},
		"UserData":         {{Key: testKey, Addresses: one, UserData: make([]byte, 257)}},
		"PrivateAddresses": {{Key: testKey, Addresses: one, PrivateAddresses: []netip.AddrPort{{}}}},
		"Addresses": {
			{Key: testKey}, {Key: testKey, Addresses: slices.Repeat(one, 33)},
			{Key: testKey, Addresses: list("[::]:1")}, {Key: testKey, Addresses: list("192.0.2.1:0")},
		},
	} {
		for _, cfg := range cfgs {
			_, err := netcode.NewToken(cfg)
			assert.ErrorContains(t, err, "TokenConfig."+field)
		}
	}
	for field, cfg := range map[string]netcode.ServerConfig{
		"Key":        {Addresses: one},
		"Addresses":  {Key: testKey}, // on a wildcard
		"MaxClients": {Key: testKey, Addresses: one, MaxClients: 1<<16 + 1},
		"MaxTokens":  {Key: testKey, Addresses: one, MaxTokens: -1},
	} {
		_, err := netcode.Listen(":0", cfg)
		assert.ErrorContains(t, err, "ServerConfig."+field)
	}
	_, err := netcode.Listen("no port", netcode.ServerConfig{Key: testKey})
	assert.ErrorContains(t, err, "missing port")
}
