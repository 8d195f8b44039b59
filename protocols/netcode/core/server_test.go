package core

import (
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/crypto"
)

func TestTheLowestFreeSlotIsUsedAndAnOldPeerStaysGone(t *testing.T) {
	b := newServerBench(t, ServerConfig{MaxClients: 4})
	b.caller(1).connect()
	old := b.caller(2).connect()
	b.caller(3).connect()
	b.Disconnect(old)
	c := b.caller(2)
	peer := c.connect()
	assert.Equal(t, Peer{2, 1, c.addr, [UserDataSize]byte{2}, peer.slot}, *peer)

	foreign := newServerBench(t, ServerConfig{}).caller(2).connect()
	for _, stale := range []*Peer{old, foreign, {Index: 1}, nil} {
		assert.ErrorIs(t, b.Send(stale, []byte{1}), net.ErrClosed)
		b.Disconnect(stale)
	}
	b.wait(tick)
	assert.Equal(t, []byte{1, 0, 0, 0, 4, 0, 0, 0}, c.answer(nil, TypeKeepAlive).Body)
}

func TestAKeepAlivePrecedesPayloadsUntilTheClientConfirms(t *testing.T) {
	for _, confirmation := range []PacketType{TypeKeepAlive, TypePayload} {
		b := newServerBench(t, ServerConfig{})
		c := b.caller(1)
		peer := c.connect()
		for range 2 {
			require.NoError(t, b.Send(peer, []byte{1}))
			assert.Equal(t, []PacketType{TypeKeepAlive, TypePayload}, types(c.replies()))
		}
		require.NoError(t, c.send(confirmation, bodies[confirmation]))
		for range 5 {
			c.answer(b.Send(peer, []byte{1}), TypePayload)
			b.wait(tick / 2) // too short for a keep-alive
		}
		assert.Equal(t, ErrPayloadSize, b.Send(peer, nil))
	}
}

func TestASilentClientIsKeptAliveAndThenDroppedInSilence(t *testing.T) {
	b := newServerBench(t, ServerConfig{})
	c := b.caller(1)
	peer := c.connect()
	b.wait(4 * time.Second)
	keepAlive := c.seal(TypeKeepAlive, bodies[TypeKeepAlive])
	require.NoError(t, b.deliver(c.addr, keepAlive))
	b.wait(5*time.Second - 1)

	// None of these is a sign of life.
	assert.Equal(t, errReplay, b.deliver(c.addr, keepAlive))
	assert.Equal(t, errType, c.send(TypeResponse, bodies[TypeResponse]))
	assert.Equal(t, errType, c.request())
	require.Empty(t, b.events())
	b.wait(1)
	assert.Equal(t, []Event{{Kind: Disconnected, Peer: peer, Err: ErrTimeout}}, b.events())
	assert.Equal(t, times(89, TypeKeepAlive), types(c.replies()))
	assert.Equal(t, drive.Never, b.Deadline())
}

func TestATimeoutThatIsNotPositiveNeverEnds(t *testing.T) {
	b := newServerBench(t, ServerConfig{})
	b.caller(1, timeout(0)).connect()
	b.caller(2, timeout(-1)).connect()
	b.now = 1000 * time.Hour
	b.wait(time.Second)
	assert.Equal(t, 2, b.Clients())
}

func TestAForgedPacketDoesNotMoveTheWindow(t *testing.T) {
	b := newServerBench(t, ServerConfig{})
	c := b.caller(1)
	peer := c.connect()
	forged := c.codec.Seal(nil, Packet{TypePayload, 1 << 40, []byte{1}})
	forged[len(forged)-1]++
	c.refused(b.deliver(c.addr, forged), crypto.ErrOpen)
	require.NoError(t, c.send(TypePayload, []byte{2}))
	assert.Equal(t, []Event{{Kind: Payload, Peer: peer, Payload: []byte{2}}}, b.events())
}

func TestCloseSendsWhatIsQueuedAndTenDisconnects(t *testing.T) {
	b := newServerBench(t, ServerConfig{})
	c, late := b.caller(1), b.caller(2)
	peer := c.connect()
	require.NoError(t, b.Send(peer, []byte{1}))
	b.Close()
	b.Close()
	assert.Equal(t, append([]PacketType{TypeKeepAlive, TypePayload}, times(10, TypeDisconnect)...), types(c.replies()))
	late.refused(late.request(), net.ErrClosed)
	assert.Equal(t, []Event{{Kind: Disconnected, Peer: peer, Err: net.ErrClosed}}, b.events())
	_, err := b.Recv(nil)
	assert.Equal(t, net.ErrClosed, err)
}
