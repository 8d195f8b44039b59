package core

import (
	"io"
	"math"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio"
)

func TestARequestWithAnyByteChangedIsIgnored(t *testing.T) {
	b := newServerBench(t, ServerConfig{})
	c := b.caller(1)
	request := c.token.AppendRequest(nil)
	require.Len(t, request, 1078)
	c.refused(b.deliver(c.addr, request[:1077]), errSize)
	c.refused(b.deliver(c.addr, append(slices.Clone(request), 0)), errSize)
	for i := range request {
		why := errForged
		if i == 0 {
			why = errStranger
		} else if i < 22 {
			why = errProtocol
		}
		request[i] ^= 0x10
		c.refused(b.deliver(c.addr, request), why)
		request[i] ^= 0x10
	}
	assert.EqualValues(t, 1080, b.Stats().Ignored)
	assert.Empty(t, b.tokens.uses)
	assert.Empty(t, b.pending)
	c.connect()
}

func TestATokenExpiresOnTheSecond(t *testing.T) {
	b := newServerBench(t, ServerConfig{})
	c := b.caller(1)
	b.wait(30*time.Second - 1)
	c.challenge()
	b.wait(1)
	c.refused(c.request(), ErrTokenExpired)
	b.caller(2, expiry(math.MaxUint64)).connect()
}

func TestATokenMustListTheServer(t *testing.T) {
	for _, own := range []netip.AddrPort{first, mappedFirst} {
		b := newServerBench(t, ServerConfig{Addresses: []netip.AddrPort{own}})
		c := b.caller(1, listing(second, netip.AddrPortFrom(first.Addr(), 2)))
		c.refused(c.request(), errWrongServer)
		b.caller(2, listing(second, first)).connect()
		b.caller(3, listing(mappedFirst)).connect()
	}
}

func TestAnAddressAndAnIDConnectOnceAtATime(t *testing.T) {
	b := newServerBench(t, ServerConfig{})
	c, twin, neighbour := b.caller(1), b.caller(1), b.caller(2)
	challenge := twin.challenge()
	c.connect()
	twin.refused(twin.request(), errIDInUse)
	twin.refused(twin.send(TypeResponse, challenge), errIDInUse)
	neighbour.addr = c.addr
	neighbour.refused(neighbour.request(), errType)
	c.refused(c.send(TypeResponse, challenge), errType)

	require.NoError(t, c.send(TypeDisconnect, nil))
	twin.connect()
	neighbour.connect()
}

func TestATokenBelongsToTheFirstAddress(t *testing.T) {
	b := newServerBench(t, ServerConfig{})
	owner := b.caller(1)
	other := b.holder(owner.token)
	challenge := owner.challenge()
	other.refused(other.request(), errTokenUsed)
	other.refused(other.send(TypeResponse, challenge), errStranger)
	owner.connect()
}

func TestARecordedSessionCannotBePlayedAgain(t *testing.T) {
	b := newServerBench(t, ServerConfig{})
	c := b.caller(1)
	session := [][]byte{c.seal(TypeResponse, c.challenge()), c.seal(TypePayload, []byte{1}), c.seal(TypeDisconnect, nil)}
	for _, datagram := range session {
		require.NoError(t, b.deliver(c.addr, datagram))
	}
	require.Len(t, b.events(), 3)
	c.replies()
	for range 30 {
		c.refused(c.request(), errTokenUsed)
		for _, datagram := range session {
			c.refused(b.deliver(c.addr, datagram), errStranger)
		}
		b.wait(time.Second)
	}
	c.refused(c.request(), ErrTokenExpired)
	assert.Empty(t, b.events())
}

func TestAFullServerDeniesRequestsAndResponses(t *testing.T) {
	b := newServerBench(t, ServerConfig{MaxClients: 1})
	slow, late := b.caller(1), b.caller(2)
	challenge := slow.challenge()
	peer := b.caller(3).connect()
	slow.answer(slow.send(TypeResponse, challenge), TypeDenied)
	late.answer(late.request(), TypeDenied)
	assert.EqualValues(t, 2, b.Stats().Denials)
	b.Disconnect(peer)
	late.connect()
}

func TestOnlyItsOwnChallengeConnectsAnApplicant(t *testing.T) {
	b := newServerBench(t, ServerConfig{})
	c := b.caller(1)
	older, newer := c.challenge(), c.challenge()
	assert.Equal(t, []uint64{0, 1}, []uint64{le.Uint64(older), le.Uint64(newer)})
	c.refused(c.send(TypeResponse, b.caller(2).challenge()), errChallenge)
	c.refused(c.send(TypeResponse, newServerBench(t, ServerConfig{}).holder(c.token).challenge()), errChallenge)
	newer[0]++
	c.refused(c.send(TypeResponse, newer), errChallenge)
	for _, packet := range []PacketType{TypeDenied, TypeChallenge, TypeKeepAlive, TypePayload, TypeDisconnect} {
		c.refused(c.send(packet, bodies[packet]), errType)
	}
	assert.Empty(t, b.events())
	c.answer(c.send(TypeResponse, older), TypeKeepAlive)
}

func TestAHandshakeEndsAfterTheTimeoutOrAMinute(t *testing.T) {
	for seconds, limit := range map[int32]time.Duration{5: 5 * time.Second, 0: time.Minute, -1: time.Minute, 600: time.Minute} {
		b := newServerBench(t, ServerConfig{})
		prompt, late := b.caller(1, timeout(seconds)), b.caller(2, timeout(seconds))
		challenges := [][]byte{prompt.challenge(), late.challenge()}
		b.wait(limit - 1)
		prompt.answer(prompt.send(TypeResponse, challenges[0]), TypeKeepAlive)
		b.now++
		late.refused(late.send(TypeResponse, challenges[1]), errStranger)
		assert.Empty(t, b.pending)
	}
}

func TestANewRequestReplacesTheKeysAndTheTimer(t *testing.T) {
	b := newServerBench(t, ServerConfig{})
	old, renewed := b.caller(1), b.caller(1)
	renewed.addr = old.addr
	challenge := old.challenge()
	b.wait(4 * time.Second)
	renewed.challenge()
	b.wait(4 * time.Second)
	assert.Error(t, old.send(TypeResponse, challenge))
	renewed.answer(renewed.send(TypeResponse, challenge), TypeKeepAlive)
}

func TestServersOfOneTokenRepeatNoNonce(t *testing.T) {
	token, seen := newToken(t, 1), map[uint64]bool{}
	for range 20 {
		b := newServerBench(t, ServerConfig{MaxClients: 1})
		c := b.holder(token)
		peer := b.caller(2).connect()
		packets := []Packet{c.answer(c.request(), TypeDenied)}
		b.Disconnect(peer)
		packets = append(packets, c.answer(c.request(), TypeChallenge))
		require.NoError(t, c.send(TypeResponse, packets[1].Body))
		b.wait(time.Second)
		b.Close()
		for _, p := range append(packets, c.replies()...) {
			require.False(t, seen[p.Sequence])
			seen[p.Sequence] = true
			assert.Equal(t, p.Type < TypeKeepAlive, p.Sequence >= 1<<63)
		}
	}
}

func TestCountersStartFarFromOverflowAndEachOther(t *testing.T) {
	b := newServerBench(t, ServerConfig{Rand: strings.NewReader(strings.Repeat("\xff", 48))})
	c := b.caller(1)
	challenge := c.answer(c.request(), TypeChallenge)
	assert.Equal(t, uint64(1<<63+1<<62-1), challenge.Sequence)
	assert.Equal(t, uint64(1<<62-1), c.answer(c.send(TypeResponse, challenge.Body), TypeKeepAlive).Sequence)

	c = b.caller(2)
	c.refused(c.send(TypeResponse, c.challenge()), io.EOF) // rather than a counter that is not random
}

func TestAnswersLeaveFromTheAddressThatWasDialled(t *testing.T) {
	b := newServerBench(t, ServerConfig{})
	request := batchio.Message{Data: newToken(t, 1).AppendRequest(nil), Addr: second, Local: first.Addr()}
	require.NoError(t, b.Receive(0, time.Unix(epoch, 0), &request))
	var out batchio.Batch
	b.Pull(0, &out)
	assert.Equal(t, first.Addr(), out.Messages()[0].Local)
	assert.Equal(t, 333, out.Len(), "far less than the request")
}
