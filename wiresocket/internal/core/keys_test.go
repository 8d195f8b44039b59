//go:build !race

package core

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/crypto"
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
