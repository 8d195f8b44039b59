//go:build !race

package core

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/wire"
)

func TestDataPausesAtTheLimitOfAnAESKeyUntilTheRekey(t *testing.T) {
	r := newRig(t, true, true, 0)
	r.cipher = crypto.AES256GCM
	r.handshake(wire.Attach{Generation: 2, Known: true})
	c := r.conn
	for !c.link.keys.State().NearLimit {
		_, err := c.link.keys.Current().Seal(rigPacket, wire.TypeKeepalive, 0)
		require.NoError(t, err)
	}
	sealed := c.link.keys.Current().Counter()
	ch := c.Channels.Channel(1)
	require.NoError(t, ch.Send(wire.Event{Payload: make([]byte, 100)}))

	for range 20 { // the client is there, and its handshake is slow
		r.send(wire.TypeKeepalive, nil)
		r.wait(time.Second)
	}
	require.NoError(t, c.Err())
	assert.NotZero(t, ch.Unsent())
	assert.Greater(t, c.link.keys.Current().Counter(), sealed, "it goes on asking for the rekey")

	r.handshake(wire.Attach{Generation: 3, Known: true})
	assert.Zero(t, ch.Unsent())
}

func TestAnAESKeyIsLimitedByBlocksOnlyIfTheResponseSaysSo(t *testing.T) {
	for features, wantRekey := range map[Features]bool{0: true, featureBlockLimit: false} {
		answer := (&wire.Params{Cipher: uint32(crypto.AES256GCM)}).Append(nil)
		cfg := &Settings{AES: true}
		agreed, err := parseAnswer(cfg, (&wire.Extensions{Features: uint32(features)}).Append(answer))
		require.NoError(t, err)
		session := newSession(cfg, 1, &handshake.Result{SendKey: crypto.Key{1}}, &agreed)
		for i := 0; i < 1<<22 && err == nil; i++ {
			_, err = session.Seal(rigPacket, wire.TypeKeepalive, 0)
		}
		require.NoError(t, err)
		assert.Equal(t, wantRekey, session.NeedsRekey())
	}
}
