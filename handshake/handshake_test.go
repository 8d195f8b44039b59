package handshake

import (
	"bytes"
	"io"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/wire"
)

const (
	clientIndex, serverIndex = 11, 22
	clientRand, serverRand   = 3, 4
)

var wall = time.Unix(1_800_000_000, 0)

func seeded(seed byte) io.Reader { return rand.NewChaCha8([32]byte{seed}) }

func newKey(t testing.TB, seed byte) crypto.PrivateKey {
	key, err := crypto.GenerateKey(seeded(seed))
	require.NoError(t, err)
	return key
}

type pair struct {
	clientKey, serverKey crypto.PrivateKey
	client               *Initiator
	server               *Responder
}

func newPair(t testing.TB, adjust func(*InitiatorConfig, *ResponderConfig)) pair {
	p := pair{clientKey: newKey(t, 1), serverKey: newKey(t, 2)}
	client := InitiatorConfig{
		Key: p.clientKey, Peer: p.serverKey.Public(), Index: clientIndex,
		Timestamp: crypto.NewTimestamp(wall), Rand: seeded(clientRand),
	}
	server := ResponderConfig{Key: p.serverKey, Rand: seeded(serverRand)}
	if adjust != nil {
		adjust(&client, &server)
	}
	var err error
	p.client, err = NewInitiator(client)
	require.NoError(t, err)
	p.server, err = NewResponder(server)
	require.NoError(t, err)
	return p
}

func (p pair) pending(t testing.TB) *Pending {
	pending, err := p.server.ConsumeInit(p.client.Init(), wall)
	require.NoError(t, err)
	return pending
}

func (p pair) respond(t testing.TB, payload []byte) ([]byte, Result) {
	response, result, err := p.pending(t).Respond(serverIndex, payload)
	require.NoError(t, err)
	return response, result
}

// withMAC1 mends a changed packet, as anyone who knows the receiver's key can.
func withMAC1(packet []byte, receiver crypto.PublicKey) []byte {
	return appendMACs(bytes.Clone(packet[:len(packet)-2*wire.MACSize]), receiver)
}

func flipped(packet []byte, i int) []byte {
	packet = bytes.Clone(packet)
	packet[i] ^= 0x80
	return packet
}

func TestHandshakeCarriesPayloads(t *testing.T) {
	for _, n := range []int{0, 1, MaxPayload} {
		p, payload := newPair(t, nil), strings.Repeat("p", n)
		response, server := p.respond(t, []byte(payload))
		assert.Len(t, response, wire.ResponseSize+n)
		client, err := p.client.ConsumeResponse(response)
		require.NoError(t, err)
		clear(response)
		assert.Equal(t, payload, string(client.Payload))
		assert.Equal(t, Result{SendKey: client.RecvKey, RecvKey: client.SendKey, RemoteIndex: clientIndex, Hash: client.Hash}, server)
	}
}

func TestPendingDescribesTheInit(t *testing.T) {
	for _, mark := range []bool{false, true} {
		ts := crypto.NewTimestamp(wall.Add(12345))
		p := newPair(t, func(c *InitiatorConfig, _ *ResponderConfig) { c.Mark, c.Timestamp = mark, ts })
		init := p.client.Init()
		pending, err := p.server.ConsumeInit(init, wall)
		require.NoError(t, err)
		clear(init)
		assert.Equal(t, p.clientKey.Public(), pending.Peer)
		assert.Equal(t, uint32(clientIndex), pending.peerIndex)
		assert.Equal(t, ts, pending.Timestamp)
		assert.Equal(t, mark, pending.Marked)

		response, _, err := pending.Respond(serverIndex, nil)
		require.NoError(t, err)
		_, err = p.client.ConsumeResponse(response)
		require.NoError(t, err)

		_, err = p.server.ConsumeInit(withMAC1(flipped(p.client.Init(), 39), p.serverKey.Public()), wall)
		assert.ErrorIs(t, err, ErrForged, "the mark can be neither added nor stripped")
	}
}

func TestChangedInitIsRefused(t *testing.T) {
	p := newPair(t, nil)
	for i := initNoiseOffset; i < wire.InitMAC1Offset; i++ {
		changed := flipped(p.client.Init(), i)
		_, err := p.server.ConsumeInit(changed, wall)
		assert.ErrorIs(t, err, ErrMAC1)
		_, err = p.server.ConsumeInit(withMAC1(changed, p.serverKey.Public()), wall)
		assert.ErrorIs(t, err, ErrForged)
	}
	_, err := p.server.ConsumeInit(p.client.Init()[:wire.InitSize-1], wall)
	assert.ErrorIs(t, err, wire.ErrMalformed)
}

func TestForgedResponsesDoNotSpoilTheDial(t *testing.T) {
	p := newPair(t, nil)
	response, server := p.respond(t, []byte("payload"))
	refuses := func(want error, packet []byte) {
		_, err := p.client.ConsumeResponse(packet)
		assert.ErrorIs(t, err, want)
	}
	for i := 8; i < len(response)-2*wire.MACSize; i++ {
		refuses(ErrForged, withMAC1(flipped(response, i), p.clientKey.Public()))
	}
	for _, ephemeral := range []crypto.PublicKey{{}, {1}, {1, 31: topBit}} {
		lowOrder := bytes.Clone(response)
		copy(lowOrder[responseNoiseOffset:], ephemeral[:])
		refuses(ErrForged, withMAC1(lowOrder, p.clientKey.Public()))
	}
	refuses(ErrMAC1, flipped(response, 4))
	refuses(wire.ErrMalformed, response[:wire.ResponseSize-1])

	client, err := p.client.ConsumeResponse(response)
	require.NoError(t, err)
	assert.Equal(t, server.RecvKey, client.SendKey)
	refuses(ErrFinished, response)
}

func TestTimestampWindow(t *testing.T) {
	p := newPair(t, nil)
	for offset, want := range map[time.Duration]error{
		-MaxSkew - 1: ErrStale, -MaxSkew: nil, MaxSkew + time.Second - 1: nil, MaxSkew + time.Second: ErrStale,
	} {
		_, err := p.server.ConsumeInit(p.client.Init(), wall.Add(offset))
		assert.ErrorIs(t, err, want, "clock off by %v", offset)
	}
}

func TestOwnPrologueAndTimestampPolicy(t *testing.T) {
	token := crypto.Timestamp([]byte("any 12 bytes"))
	for prologue, want := range map[string]error{"ours": nil, "": ErrForged, Prologue: ErrForged} {
		p := newPair(t, func(c *InitiatorConfig, s *ResponderConfig) {
			c.Prologue, s.Prologue = []byte("ours"), []byte(prologue)
			c.Timestamp = token
			s.AcceptTimestamp = func(ts crypto.Timestamp, _ time.Time) bool { return ts == token }
		})
		_, err := p.server.ConsumeInit(p.client.Init(), wall)
		assert.ErrorIs(t, err, want)
	}
}

func TestRespondWorksOnce(t *testing.T) {
	pending := newPair(t, nil).pending(t)
	_, _, err := pending.Respond(1, make([]byte, MaxPayload+1))
	require.ErrorContains(t, err, "the limit is 56")
	_, _, err = pending.Respond(1, nil)
	require.NoError(t, err)
	_, _, err = pending.Respond(1, nil)
	assert.ErrorIs(t, err, ErrFinished)
}

func TestBadConfigs(t *testing.T) {
	key := newKey(t, 1)
	_, err := NewResponder(ResponderConfig{})
	assert.ErrorContains(t, err, "Key is not set")
	_, err = NewInitiator(InitiatorConfig{Peer: key.Public()})
	assert.ErrorContains(t, err, "Key is not set")
	_, err = NewInitiator(InitiatorConfig{Key: key})
	assert.ErrorIs(t, err, crypto.ErrLowOrder)
	_, err = NewInitiator(InitiatorConfig{Key: key, Peer: key.Public(), Rand: strings.NewReader("")})
	assert.ErrorIs(t, err, io.EOF)
}

func TestConcurrentCopiesOfAnInitOpenOneSession(t *testing.T) {
	p, seen := newPair(t, nil), NewInitMemory(MemoryConfig{})
	var sessions atomic.Int32
	var wg sync.WaitGroup
	for i := range uint32(16) {
		wg.Go(func() {
			init := p.client.Init()
			p.server.CheckMAC2(flipped(init, wire.InitMAC2Offset), addr, 0)
			_, err := p.server.AppendCookieReply(nil, init, addr, time.Duration(i)*time.Minute)
			assert.NoError(t, err)
			seen.Lookup(init)
			pending, err := p.server.ConsumeInit(init, wall)
			if !assert.NoError(t, err) {
				return
			}
			if _, err := seen.Add(pending, i, wall); err == nil {
				sessions.Add(1)
			}
			_, _, err = pending.Respond(i, nil)
			assert.NoError(t, err)
		})
	}
	wg.Wait()
	assert.EqualValues(t, 1, sessions.Load())
}

// FuzzPackets also tries each input with a good MAC1, to reach what lies behind.
func FuzzPackets(f *testing.F) {
	seed := newPair(f, nil)
	init := seed.client.Init()
	response, want := seed.respond(f, nil)
	reply, err := seed.server.AppendCookieReply(nil, init, addr, 0)
	require.NoError(f, err)
	for _, packet := range [][]byte{nil, init, response, reply, flipped(response, 20)} {
		f.Add(packet)
	}
	f.Fuzz(func(t *testing.T, packet []byte) {
		p, toServer, toClient := newPair(t, nil), packet, packet
		if len(packet) >= 2*wire.MACSize {
			toServer, toClient = withMAC1(packet, p.serverKey.Public()), withMAC1(packet, p.clientKey.Public())
		}
		seed.server.CheckMAC2(packet, addr, 0)
		if _, err := p.server.ConsumeInit(toServer, wall); err == nil {
			require.Equal(t, init[8:116], packet[8:116])
		}
		if p.client.ConsumeCookieReply(packet) == nil {
			require.Equal(t, reply[4:], packet[4:])
		}
		got, err := p.client.ConsumeResponse(toClient)
		if err != nil {
			got, err = p.client.ConsumeResponse(response)
		}
		require.NoError(t, err)
		require.Equal(t, want.RecvKey, got.SendKey)
	})
}

// Each side should take little more than five times crypto's BenchmarkDH.
func BenchmarkResponder(b *testing.B) {
	p := newPair(b, nil)
	b.ReportAllocs()
	for b.Loop() {
		p.respond(b, nil)
	}
}

func BenchmarkInitiator(b *testing.B) {
	p := newPair(b, nil)
	response, _ := p.respond(b, nil)
	cfg := InitiatorConfig{Key: p.clientKey, Peer: p.serverKey.Public(), Index: clientIndex, Timestamp: crypto.NewTimestamp(wall)}
	b.ReportAllocs()
	for b.Loop() {
		cfg.Rand = seeded(clientRand)
		client, err := NewInitiator(cfg)
		require.NoError(b, err)
		_, err = client.ConsumeResponse(response)
		require.NoError(b, err)
	}
}
