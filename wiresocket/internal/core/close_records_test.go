package core

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wire"
)

func TestAnsweredClosesDoNotPushOutAnUnansweredOne(t *testing.T) {
	r := newRig(t, true, true, 1)
	missed := r.conn.name()
	require.Equal(t, 1, r.server.Evict(r.now, missed.key))
	r.settle()

	answer := wire.Close{Cause: wire.CauseAnswer}
	for n := range maxCloseRecords + 100 {
		r.conns, r.sessions = nil, nil
		r.handshake(wire.Attach{Name: [16]byte{1, byte(n), byte(n >> 8)}, Generation: 1})
		r.conn.Close(r.now, Reason{}, n%2 == 0) // an abort is answered after it has finished
		r.settle()
		r.send(wire.TypeData, (&wire.Item{Kind: wire.ItemClose, Data: answer.Append(nil)}).Append([]byte{0}))
		r.now += time.Millisecond
		r.server.Sweep(r.now)
	}
	reason, found := r.server.closeRecords.find(missed)
	require.True(t, found)
	assert.Equal(t, wire.CauseEvicted, reason.Cause)
	assert.Equal(t, 1, r.server.closeRecords.order.Len())
}
