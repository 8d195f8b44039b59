package core

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/wire"
)

func TestAV1PeerIsMadeToWaitWithinOneBatch(t *testing.T) {
	r := newRig(t, true, false, 0)
	r.conn.Close(r.now, Reason{}, false)
	r.settle()
	r.cfg.Limits.Buffer = 16 * rigMemory
	r.handshake(wire.Attach{})
	r.send(wire.TypeKeepalive, nil)
	r.settle()

	var batch []batchio.Message
	for n := range 2000 {
		frame := wire.Frame{Channel: uint8(n / 100), Seq: uint32(n%100 + 1)}
		packet, err := r.session.AppendSealed(nil, wire.TypeData, frame.Append(nil, wire.Event{Payload: make([]byte, 1150)}))
		require.NoError(t, err)
		batch = append(batch, batchio.Message{Data: packet, Addr: r.addr})
	}
	r.in.Receive(r.now, batch)
	assert.NoError(t, r.conn.Err())
	assert.LessOrEqual(t, r.server.Stats().Held, int64(rigMemory))
}
