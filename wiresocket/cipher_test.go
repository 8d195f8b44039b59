package wiresocket_test

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket"
)

const (
	forceChaCha = wiresocket.CipherChaCha20Poly1305
	forceAES    = wiresocket.CipherAES256GCM
)

func TestEveryPairOfCipherSettings(t *testing.T) {
	const rtt = 20 * time.Millisecond
	ends := map[string]struct {
		mode        wiresocket.CipherMode
		aes, offers bool
	}{
		"zero":         {offers: crypto.HasAESHardware()},
		"AES":          {aes: true, offers: true},
		"force ChaCha": {mode: forceChaCha},
		"force AES":    {mode: forceAES, offers: true},
	}
	for clientName, client := range ends {
		for serverName, server := range ends {
			t.Run(clientName+" to "+serverName, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					p := setup{link: simnet.Link{Delay: rtt / 2}, server: wiresocket.ServerConfig{Cipher: server.mode, AES: server.aes}}.listen(t)
					cfg := wiresocket.DialConfig{Cipher: client.mode, AES: client.aes, RekeyAfterTime: time.Second}
					var err error
					assert.Equal(t, rtt, elapsed(func() { p.client, err = p.clientEnd.Dial(p.ctx, p.listener.URL(), cfg) }))
					want := "ChaCha20-Poly1305"
					switch {
					case client.offers && server.offers:
						want = "AES-256-GCM"
					case client.mode == forceAES || server.mode == forceAES:
						require.ErrorIs(t, err, errors.ErrUnsupported)
						assert.ErrorContains(t, err, "AES-256-GCM")
						assert.Equal(t, server.mode == forceAES, p.listener.Stats().Refused.TooWeak > 0)
						p.expectNoConnection()
						return
					}
					require.NoError(t, err)
					p.server, err = p.listener.Accept(p.ctx)
					require.NoError(t, err)
					for range 3 {
						p.transfer(10, 5000)
						assert.Equal(t, want, p.client.Stats().Cipher)
						assert.Equal(t, want, p.server.Stats().Cipher)
						time.Sleep(time.Second)
					}
					assert.Positive(t, p.server.Stats().Rekeys)
				})
			})
		}
	}
}

func TestPlainV1HasOnlyChaCha(t *testing.T) {
	for _, s := range []setup{
		{client: wiresocket.DialConfig{V1Only: true}, server: wiresocket.ServerConfig{AES: true}},
		{client: wiresocket.DialConfig{AES: true}, server: wiresocket.ServerConfig{V1Only: true}},
		{client: wiresocket.DialConfig{V1Only: true, Cipher: forceChaCha}},
	} {
		s.run(t, func(t *testing.T, p *pair) {
			p.transfer(1, 100)
			assert.Equal(t, "ChaCha20-Poly1305", p.client.Stats().Cipher)
		})
	}
}

func TestAServerStatesTheLimitInBlocksOnlyIfItIsOffered(t *testing.T) {
	const blockLimit = 64
	serving(t, wiresocket.ServerConfig{AES: true}, func(t *testing.T, p *pair) {
		for flags, want := range map[int]uint32{wire.OfferAES: 0, wire.OfferBlockLimit: 0, wire.OfferAES | wire.OfferBlockLimit: blockLimit} {
			s, _ := p.stranger().offer(initOffer{flags: flags})
			extensions, err := wire.ParseExtensions(s.keys.Payload)
			require.NoError(t, err)
			assert.Equal(t, want, extensions.Features&blockLimit, flags)
		}
	})
}

func TestAServerThatForcesAESIsSilentToAClientThatKnowsNoRefusal(t *testing.T) {
	serving(t, wiresocket.ServerConfig{Cipher: forceAES}, func(t *testing.T, p *pair) {
		assert.Empty(t, p.stranger().ask(p.initiatorFor(initOffer{}, 1).Init()))
		assert.EqualValues(t, 1, p.listener.Stats().Refused.TooWeak)
	})
}

func TestAForcedCipherHoldsWhenTheServerRestartsWithoutIt(t *testing.T) {
	server := wiresocket.ServerConfig{Key: newKey(t), AES: true}
	setup{lan, wiresocket.DialConfig{Cipher: forceAES, Persistent: true}, server}.run(t, func(t *testing.T, p *pair) {
		p.transfer(1, 100)
		p.restart(wiresocket.ServerConfig{Key: server.Key, Cipher: forceChaCha})
		<-p.client.Done()
		require.ErrorIs(t, p.client.Err(), errors.ErrUnsupported)
		p.expectNoConnection()
	})
}
