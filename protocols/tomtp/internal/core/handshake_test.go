package core

import (
	"encoding/binary"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/protocols/tomtp/codec"
	"github.com/wiresocket-go/stack/reliability"
)

func TestS0IsRepeatedUnchangedAndThenGivenUp(t *testing.T) {
	p := dial(t, defaults, true, make([]byte, 5000))
	at, packets := p.alone(p.c, 23*time.Second-1)
	assert.Equal(t, times(time.Second, 0, 1, 3, 7, 15), at)
	assert.Len(t, slices.CompactFunc(packets, slices.Equal), 1)
	require.NoError(t, p.c.Err())
	p.alone(p.c, 1)
	assert.ErrorIs(t, p.c.Err(), ErrTimeout)
}

func TestResponderSendsOneR0ForEachS0UntilConfirmed(t *testing.T) {
	p := dial(t, defaults, false, nil)
	s0 := p.one(p.c)
	p.respond(s0)
	r0 := p.one(p.s)
	p.write(p.open(p.s, 1), 5000)
	p.give(p.s, s0, s0)
	at, packets := p.alone(p.s, idleTimeout-1)
	assert.Equal(t, times(ms, 0, 0), at)
	assert.Equal(t, [][]byte{r0, r0}, packets)
	require.NoError(t, p.s.Err())
	p.alone(p.s, 1)
	assert.ErrorIs(t, p.s.Err(), ErrTimeout)
}

func TestConfirmationIsRepeatedFiveTimes(t *testing.T) {
	p := dial(t, defaults, false, nil)
	p.respond(p.one(p.c))
	p.give(p.c, p.one(p.s))
	at, packets := p.alone(p.c, 15*time.Second)
	assert.Equal(t, times(ms, 0, 200, 600, 1400, 3000, 6200), at)
	p.give(p.s, packets[5])
	p.one(p.s) // at once
}

func TestEarlyDataWaitsForConfirmation(t *testing.T) {
	p := dial(t, defaults, true, []byte("request"))
	p.respond(p.one(p.c))
	assert.False(t, p.s.Acceptable(), "it may be a replay")
	p.settle()
	assert.True(t, p.s.Acceptable())
	assert.Equal(t, "request", string(drain(p.open(p.s, 0))))
	assert.Zero(t, p.c.Stats().SegmentsResent)
}

func TestOptedInEarlyDataIsAnsweredInR0(t *testing.T) {
	cfg := defaults
	cfg.EarlyData = true
	p := dial(t, cfg, true, make([]byte, 2000))
	p.respond(p.one(p.c))
	require.True(t, p.s.Acceptable())
	assert.Empty(t, p.pull(p.s))
	assert.Equal(t, maxAckDelay, p.s.Deadline())
	s := p.open(p.s, 0)
	assert.Len(t, drain(s), 1257)
	p.write(s, 2000)
	p.give(p.c, p.one(p.s))
	c := p.open(p.c, 0)
	assert.Len(t, drain(c), 1269)
	p.settle()
	assert.Len(t, drain(s), 2000-1257)
	assert.Len(t, drain(c), 2000-1269)
}

func TestEveryConnectionHasNewKeys(t *testing.T) {
	p := dial(t, defaults, false, nil)
	seen := map[crypto.PublicKey]bool{}
	for range 2 {
		c, err := Dial(0, defaults, p.random, crypto.PrivateKey{}, crypto.PublicKey{}, serverAt, nil)
		require.NoError(t, err)
		p.respond(p.one(c))
		p.give(c, p.one(p.s))
		i, r := p.s.session.Peer(), c.session.Peer()
		for _, key := range []crypto.PublicKey{i.Identity, i.Ephemeral, i.Rollover, r.Identity, r.Ephemeral, r.Rollover} {
			seen[key] = true
		}
	}
	assert.Len(t, seen, 11, "all but the server's identity")
}

// stranger returns an S0 and its responder, whose keys are made of two numbers.
func stranger(p *pair, s0 []byte, identity, ephemeral uint32) ([]byte, *Conn) {
	s0 = slices.Clone(s0)
	binary.LittleEndian.PutUint32(s0[10:], identity)
	binary.LittleEndian.PutUint32(s0[42:], ephemeral)
	p.respond(s0)
	return s0, p.s
}

func TestGateNeverEvictsAConfirmedConnection(t *testing.T) {
	p := dial(t, defaults, false, nil)
	s0 := p.one(p.c)
	gate := NewGate[Conn](serverKey.Public(), reliability.SourceLimiter{PerSecond: 100})
	add := func(identity, ephemeral uint32) (c *Conn, added bool, twin, evicted *Conn) {
		_, c = stranger(p, s0, identity, ephemeral)
		added, twin, evicted = gate.Add(c, c)
		return c, added, twin, evicted
	}
	first, _, _, _ := add(0, 0)
	_, _, twin, _ := add(0, 0)
	assert.Same(t, first, twin)
	owner, _, _, evicted := add(0, 1)
	assert.Same(t, first, evicted, "an unconfirmed one cannot hold an id")
	assert.False(t, gate.Confirm(first.ID(), first))
	require.True(t, gate.Confirm(owner.ID(), owner))

	claim, _ := stranger(p, s0, 0, 2)
	to, respond := gate.Route(0, clientAt.Addr.Addr(), claim)
	assert.True(t, to == nil && !respond)
	_, added, _, _ := add(0, 2)
	assert.False(t, added)

	oldest, _, _, _ := add(1, 3)
	for n := range uint32(1023) {
		_, _, _, evicted = add(n+2, n+4)
		require.Nil(t, evicted)
	}
	_, _, _, evicted = add(5000, 5000)
	assert.True(t, evicted == oldest)
	all, unconfirmed := gate.Len()
	assert.Equal(t, []int{1025, 1024}, []int{all, unconfirmed})
	assert.Equal(t, GateStats{Occupied: 2, Evicted: 2}, gate.Stats)
}

func TestGateLimitsEachSourceBeforeAnyWork(t *testing.T) {
	p := dial(t, defaults, false, nil)
	s0 := p.one(p.c)
	gate := NewGate[Conn](serverKey.Public(), reliability.SourceLimiter{PerSecond: 2})
	var verdicts []bool
	for _, from := range []Route{clientAt, clientAt, clientAt, elsewhere} {
		_, respond := gate.Route(0, from.Addr.Addr(), s0)
		verdicts = append(verdicts, respond)
	}
	assert.Equal(t, []bool{true, true, false, true}, verdicts)
	_, respond := gate.Route(time.Hour, clientAt.Addr.Addr(), s0[:codec.PacketSize-1])
	assert.False(t, respond)
	assert.Equal(t, GateStats{RateLimited: 1, Malformed: 1}, gate.Stats)
}
