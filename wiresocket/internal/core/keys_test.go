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
	c := r.conn
	c.keys.current.cipher = crypto.AES256GCM
	c.keys.current.SkipTo(maxAESData)
	ch := c.Mux.Channel(1)
	require.NoError(t, ch.Send(wire.Event{Payload: make([]byte, 100)}))

	for range 20 { // the client is there, and its handshake is slow
		r.send(wire.TypeKeepalive, nil)
		r.wait(time.Second)
	}
	require.NoError(t, c.Err())
	assert.NotZero(t, ch.Unsent())
	assert.Greater(t, c.keys.current.Counter(), uint64(maxAESData), "it goes on asking for the rekey")

	r.handshake(wire.Attach{Generation: 2, Known: true})
	assert.Zero(t, ch.Unsent())
}
