package core

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio"
)

func TestHandshakesAreBounded(t *testing.T) {
	b := newServerBench(t, ServerConfig{})
	early, late := b.caller(0), b.caller(1)
	early.challenge()
	for range 1023 {
		require.NoError(t, b.caller(2).request())
	}
	late.refused(late.request(), errBusy)
	early.challenge()
	b.wait(5 * time.Second)
	late.connect()
}

func TestAFullHistoryForgetsOnlyExpiredTokens(t *testing.T) {
	b := newServerBench(t, ServerConfig{MaxTokens: 2})
	brief, lasting, late := b.caller(1), b.caller(2, expiry(epoch+99)), b.caller(3, expiry(epoch+99))
	for _, c := range []*caller{brief, lasting} {
		b.Disconnect(c.connect())
		c.replies()
	}
	late.refused(late.request(), errHistoryFull)
	b.wait(30 * time.Second)
	late.connect()
	lasting.refused(lasting.request(), errTokenUsed)
	assert.Len(t, b.tokens.uses, 2)

	request := batchio.Message{Data: brief.token.AppendRequest(nil), Addr: brief.addr}
	assert.Equal(t, ErrTokenExpired, b.Receive(b.now, time.Unix(epoch, 0), &request), "though the wall clock steps back")
}

func TestUnreadPayloadsAreBoundedForEachPeer(t *testing.T) {
	b := newServerBench(t, ServerConfig{})
	loud, quiet := b.caller(1), b.caller(2)
	loud.connect()
	peer := quiet.connect()
	client := clientIn(t, StateConnected)
	for range 300 {
		require.NoError(t, loud.send(TypePayload, []byte{1}))
		client.hear(present, TypePayload)
	}
	assert.Equal(t, 256, client.Unread())
	assert.EqualValues(t, 44, client.Stats().PayloadsDropped)

	require.NoError(t, quiet.send(TypePayload, []byte{2}))
	events := b.events()
	require.Len(t, events, 257)
	assert.Same(t, peer, events[256].Peer)
	assert.EqualValues(t, 44, b.Stats().PayloadsDropped)
	require.NoError(t, loud.send(TypePayload, []byte{1}))
	assert.Equal(t, 1, b.Unread())
}

func TestAServerThatIsNotReadDeniesNewClients(t *testing.T) {
	b := newServerBench(t, ServerConfig{MaxClients: 1})
	for range 129 {
		c := b.caller(1)
		require.NoError(t, c.send(TypeResponse, c.challenge()))
		require.NoError(t, c.send(TypeDisconnect, nil))
	}
	c := b.caller(1)
	c.answer(c.request(), TypeDenied)
	assert.Len(t, b.events(), 258)
	c.connect()
}

func TestUnsentPacketsAreBounded(t *testing.T) {
	b, client := newServerBench(t, ServerConfig{}), clientIn(t, StateConnected)
	peer, late, payload := b.caller(1).connect(), b.caller(2), make([]byte, MaxPayload)
	for range 1000 {
		_, _ = b.Send(peer, payload), client.Send(payload)
	}
	assert.Equal(t, ErrWouldBlock, b.Send(peer, payload))
	assert.Equal(t, ErrWouldBlock, client.Send(payload))
	assert.InDelta(t, maxUnsent, b.out.Size(), 1300)
	assert.InDelta(t, maxUnsent, client.out.Size(), 1300)
	late.refused(late.request(), errBusy)
	late.connect()
	assert.Len(t, b.sent[peer.Addr], 2*int(b.Stats().PayloadsSent), "each after its keep-alive")
}

func TestJunkMakesNoGarbage(t *testing.T) {
	b := newServerBench(t, ServerConfig{})
	c := b.caller(1)
	c.connect()
	m := batchio.Message{Data: make([]byte, requestSize)}
	assert.Zero(t, testing.AllocsPerRun(10, func() {
		for prefix := range 256 {
			m.Data[0], m.Addr = byte(prefix), c.addr
			_ = b.Receive(0, time.Time{}, &m)
			m.Addr = second
			_ = b.Receive(0, time.Time{}, &m)
		}
	}))
	assert.EqualValues(t, 11*512, b.Stats().Ignored)
}
