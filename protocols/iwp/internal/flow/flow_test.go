package flow

import (
	"crypto/ed25519"
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/protocols/iwp/codec"
	"github.com/wiresocket-go/stack/protocols/iwp/internal/session"
)

var (
	alice, bob, eve = key(1), key(2), key(3)
	wall            = time.UnixMilli(1_700_000_000_000)
	here            = netip.MustParseAddrPort("192.0.2.1:1")
	there           = netip.MustParseAddrPort("192.0.2.2:2")
)

func key(seed byte) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(slices.Repeat([]byte{seed}, 32))
}

func config(key ed25519.PrivateKey, password string) Config {
	return Config{Key: key, Password: password, Rand: rand.NewChaCha8([32]byte(key))}
}

func from(addr netip.AddrPort, p []byte) Packet {
	return Packet{From: session.Address{Remote: addr}, Data: slices.Clone(p)}
}

// pair is Alice's dialer, here, and Bob's gate, there.
type pair struct {
	t      testing.TB
	dialer *Dialer
	gate   *Gate
	now    time.Duration
}

func newPair(t testing.TB, offered, demanded string) *pair {
	dialer, err := NewDialer(0, config(alice, offered), codec.IdentityOf(bob), there, false)
	require.NoError(t, err)
	return &pair{t: t, dialer: dialer, gate: NewGate(config(bob, demanded))}
}

func (p *pair) parse(packet []byte) codec.Handshake {
	h, err := codec.ParseHandshake(packet)
	require.NoError(p.t, err)
	return h
}

// poll waits for the dialer's next message.
func (p *pair) poll() []byte {
	p.now = p.dialer.Deadline()
	packet, err := p.dialer.Poll(p.now, wall)
	require.NoError(p.t, err)
	return packet
}

func (p *pair) obtain(o Packet) []byte {
	r, err := p.gate.Screen(wall, o)
	require.NoError(p.t, err)
	reply, err := p.gate.Answer(p.now, wall, r)
	require.NoError(p.t, err)
	require.LessOrEqual(p.t, len(reply), len(o.Data), "no amplification")
	return reply
}

func (p *pair) establish(e Packet) ([]byte, error) {
	reply, _, err := p.gate.Establish(p.now, wall, e)
	require.LessOrEqual(p.t, len(reply), len(e.Data), "no amplification")
	return reply, err
}

func (p *pair) tell(packet []byte) *Outcome {
	outcome, err := p.dialer.Receive(p.now, wall, from(there, packet))
	require.NoError(p.t, err)
	return outcome
}

// firstE runs the proof of flow.
func (p *pair) firstE() []byte {
	require.Nil(p.t, p.tell(p.obtain(from(here, p.poll()))))
	return p.poll()
}

func (p *pair) answerTo(e []byte) []byte {
	reply, err := p.establish(from(here, e))
	require.NoError(p.t, err)
	return reply
}

func (p *pair) altered(packet []byte, signer ed25519.PrivateKey, change func(*codec.Handshake)) []byte {
	h := p.parse(packet)
	change(&h)
	return h.Sign(signer)
}

func TestOnlyTheFirstValidDataMakesASession(t *testing.T) {
	p := newPair(t, "", "")
	cfg := session.Config{Rand: p.gate.cfg.Rand, RotateEvery: time.Hour}
	a, err := session.New(p.now, *p.tell(p.answerTo(p.firstE())).Terms, cfg)
	require.NoError(t, err)
	var batch batchio.Batch
	a.Pull(p.now, &batch)
	k := batch.Messages()[0].Data

	forged := from(here, k)
	forged.Data[50] ^= 1
	_, err = p.gate.Confirm(p.now, forged, cfg)
	require.Error(t, err)
	b, err := p.gate.Confirm(p.now, from(here, k), cfg)
	require.NoError(t, err)
	_, peer := b.Names()
	assert.Equal(t, codec.IdentityOf(alice), peer)
	_, err = p.gate.Confirm(p.now, from(here, k), cfg)
	assert.ErrorIs(t, err, errUnknownFlow, "a replay begins nothing")
}

func TestRetriesDoubleAndEnd(t *testing.T) {
	p := newPair(t, "", "")
	e := p.firstE()
	for i, want := range []time.Duration{0, 500, 1500, 3500, 7500} {
		if i > 0 {
			e = p.poll()
		}
		assert.Equal(t, want*time.Millisecond, p.now)
		assert.EqualValues(t, i, p.parse(e).Counter)
	}
	assert.Equal(t, 15*time.Second, p.dialer.Deadline())
	_, err := p.dialer.Poll(15*time.Second, wall)
	assert.ErrorIs(t, err, session.ErrTimeout)
}

func TestObtainIsScreened(t *testing.T) {
	p := newPair(t, "", "")
	o := p.poll()
	for _, c := range []struct {
		want   string
		signer ed25519.PrivateKey
		change func(*codec.Handshake)
	}{
		{BadNetID, alice, func(h *codec.Handshake) { h.NetID[7] = 1 }},
		{BadTime, alice, func(h *codec.Handshake) { h.Time -= 60_001 }},
		{BadTime, alice, func(h *codec.Handshake) { h.Time += 60_001 }},
		{BadTime, alice, func(h *codec.Handshake) { h.Time = math.MinInt64 }},
		{Denied, bob, func(*codec.Handshake) {}},
	} {
		assert.Equal(t, c.want, p.parse(p.obtain(from(here, p.altered(o, c.signer, c.change)))).Reason)
	}
	o[119] ^= 1
	_, err := p.gate.Screen(wall, from(here, o))
	assert.ErrorIs(t, err, errSignature)
	assert.Empty(t, p.gate.flows.order)

	_, err = NewDialer(0, config(bob, ""), codec.IdentityOf(bob), there, false)
	assert.ErrorContains(t, err, "our own")
}

func TestARepeatedObtainGetsTheSameFlowUntilItIsUsed(t *testing.T) {
	p := newPair(t, "", "")
	o := p.poll()
	g := p.obtain(from(here, o))
	assert.Equal(t, g, p.obtain(from(here, o)))
	assert.NotEqual(t, g, p.obtain(from(there, o)))
	p.tell(g)
	p.answerTo(p.poll())
	assert.NotEqual(t, g, p.obtain(from(here, o)))
}

func TestFlowsAreFewAndShortLived(t *testing.T) {
	for name, forget := range map[string]func(*pair){
		"expired":   func(p *pair) { p.now += 30 * time.Second },
		"forgotten": func(p *pair) { p.gate.Forget(codec.IdentityOf(alice)) },
		"evicted": func(p *pair) {
			for port := range uint16(1024) {
				_, err := p.gate.Answer(p.now, wall, Request{From: session.Address{Remote: netip.AddrPortFrom(there.Addr(), port)}})
				require.NoError(t, err)
			}
			assert.Len(t, p.gate.flows.unused, 1024)
		},
	} {
		p := newPair(t, "", "")
		e := p.firstE()
		forget(p)
		_, err := p.establish(from(here, e))
		assert.ErrorIs(t, err, errUnknownFlow, name)
	}
}

func TestTheGateAnswersOnlyAFreshEstablish(t *testing.T) {
	p := newPair(t, "", "")
	first := p.firstE()
	second, third := p.poll(), p.poll()
	_, err := p.establish(from(here, p.altered(first, alice, func(h *codec.Handshake) { h.Ephemeral = crypto.PublicKey{} })))
	assert.Error(t, err, "low order")
	answer := p.parse(p.answerTo(second))
	assert.EqualValues(t, 2, answer.Counter)
	for name, e := range map[string]Packet{
		"repeated":      from(here, second),
		"older":         from(here, first),
		"other address": from(there, third),
		"other signer":  from(here, p.altered(third, eve, func(h *codec.Handshake) { h.Counter = 99 })),
		"other key":     from(here, p.altered(third, alice, func(h *codec.Handshake) { h.Ephemeral[0]++ })),
		"other flow":    from(here, p.altered(third, alice, func(h *codec.Handshake) { h.Flow[0]++ })),
		"last counter":  from(here, p.altered(third, alice, func(h *codec.Handshake) { h.Counter = math.MaxUint64 })),
	} {
		_, err := p.establish(e)
		assert.Error(t, err, name)
	}
	answer.Counter++
	assert.Equal(t, answer, p.parse(p.answerTo(third)), "one ephemeral key, and no credential")
}

func TestTheDialerHearsOnlyItsPeer(t *testing.T) {
	p := newPair(t, "", "")
	g := p.obtain(from(here, p.poll()))
	p.tell(g)
	e := p.answerTo(p.poll())
	p.poll()
	reject := (&codec.Handshake{Command: codec.Reject, Reason: Busy, Time: wall.UnixMilli()}).Sign(bob)
	before := fmt.Sprint(p.dialer)
	for name, packet := range map[string]Packet{
		"second flow":     from(there, p.altered(g, bob, func(h *codec.Handshake) { h.Flow[0]++ })),
		"other address":   from(here, e),
		"other signer":    from(there, p.altered(e, eve, func(*codec.Handshake) {})),
		"other flow":      from(there, p.altered(e, bob, func(h *codec.Handshake) { h.Flow[0]++ })),
		"counter 0":       from(there, p.altered(e, bob, func(h *codec.Handshake) { h.Counter = 0 })),
		"unsent counter":  from(there, p.altered(e, bob, func(h *codec.Handshake) { h.Counter = 3 })),
		"low order":       from(there, p.altered(e, bob, func(h *codec.Handshake) { h.Ephemeral = crypto.PublicKey{} })),
		"stale rejection": from(there, p.altered(reject, bob, func(h *codec.Handshake) { h.Time -= 60_001 })),
		"eve's rejection": from(there, p.altered(reject, eve, func(*codec.Handshake) {})),
	} {
		_, err := p.dialer.Receive(p.now, wall, packet)
		assert.Error(t, err, name)
		assert.Equal(t, before, fmt.Sprint(p.dialer), name)
	}
	assert.Equal(t, &Outcome{Reason: Busy}, p.tell(reject))
	assert.NotNil(t, p.tell(e).Terms, "the answer to an earlier E")
}

func TestPasswords(t *testing.T) {
	for _, c := range []struct{ offered, demanded, reason string }{
		{"secret", "secret", ""}, {"secret", "", ""}, {"wrong", "secret", BadAuth}, {"", "secret", BadAuth},
	} {
		p := newPair(t, c.offered, c.demanded)
		outcome := p.tell(p.answerTo(p.firstE()))
		assert.Equal(t, c.reason, outcome.Reason)
		assert.Equal(t, c.reason == "", p.gate.flows.order[0].terms != nil)
	}
}

// FuzzHandshake gives both sides a message that is rightly signed, but says anything.
func FuzzHandshake(f *testing.F) {
	p := newPair(f, "secret", "secret")
	e := p.firstE()
	for _, packet := range [][]byte{e, p.answerTo(e)} {
		f.Add(packet[:len(packet)-64])
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		signed := func(key ed25519.PrivateKey) []byte { return slices.Concat(body, ed25519.Sign(key, body)) }
		p := newPair(t, "secret", "secret")
		p.firstE()
		_, _ = p.gate.Screen(wall, from(here, signed(alice)))
		_, _ = p.dialer.Receive(p.now, wall, from(there, signed(bob)))
		_, _ = p.establish(from(here, signed(alice)))
		_, err := p.establish(from(here, signed(alice)))
		require.Error(t, err, "nothing is answered twice")
	})
}
