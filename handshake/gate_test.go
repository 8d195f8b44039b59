package handshake

import (
	"bytes"
	"io"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/wire"
)

var addr = []byte("192.0.2.1:4000")

// stamped has the client fetch a cookie at now, and returns its next init.
func (p pair) stamped(t testing.TB, now time.Duration) []byte {
	reply, err := p.server.AppendCookieReply(nil, p.client.Init(), addr, now)
	require.NoError(t, err)
	require.NoError(t, p.client.ConsumeCookieReply(reply))
	return p.client.Init()
}

func TestCheckMAC1(t *testing.T) {
	p := newPair(t, nil)
	init := p.client.Init()
	for i := range init {
		assert.Equal(t, i >= wire.InitMAC2Offset, p.server.CheckMAC1(flipped(init, i)), "byte %d", i)
		assert.False(t, p.server.CheckMAC1(init[:i]))
	}
	assert.Zero(t, testing.AllocsPerRun(1000, func() { p.server.CheckMAC1(init) }))
}

func TestCheckMAC2(t *testing.T) {
	p := newPair(t, nil)
	bare, init := p.client.Init(), p.stamped(t, 0)
	short := crypto.MAC2(p.client.Cookie(), init[:wire.InitMAC1Offset])
	assert.True(t, p.server.CheckMAC2(init, addr, 0))
	assert.True(t, p.server.CheckMAC2(append(bytes.Clone(init[:wire.InitMAC2Offset]), short[:]...), addr, 0))
	assert.False(t, p.server.CheckMAC2(bare, addr, 0))
	assert.False(t, p.server.CheckMAC2(init, []byte("192.0.2.1:4001"), 0))
	assert.False(t, p.server.CheckMAC2(flipped(init, 4), addr, 0))
	assert.False(t, p.server.CheckMAC2(init[:100], addr, 0))
}

func TestGateWithoutASecretHonoursNoCookie(t *testing.T) {
	p := newPair(t, func(c *InitiatorConfig, _ *ResponderConfig) { c.Cookie = new(cookieSecret).cookie(addr) })
	assert.False(t, p.server.CheckMAC2(p.client.Init(), addr, 0))
}

func TestCookieSecretRotates(t *testing.T) {
	p := newPair(t, nil)
	first := p.stamped(t, 0)
	assert.Equal(t, first, p.stamped(t, CookieRotation-1))
	assert.False(t, p.server.CheckMAC2(first, addr, 2*CookieRotation), "an unused secret expires too")

	second := p.stamped(t, CookieRotation)
	assert.NotEqual(t, first, second)
	assert.True(t, p.server.CheckMAC2(first, addr, 2*CookieRotation-1))
	assert.False(t, p.server.CheckMAC2(first, addr, 2*CookieRotation))
	assert.True(t, p.server.CheckMAC2(second, addr, 2*CookieRotation))
}

func TestCookieServesALaterInitiator(t *testing.T) {
	p := newPair(t, nil)
	p.stamped(t, 0)
	later := newPair(t, func(c *InitiatorConfig, _ *ResponderConfig) { c.Cookie, c.Rand = p.client.Cookie(), seeded(9) })
	assert.True(t, p.server.CheckMAC2(later.client.Init(), addr, 0))
}

func TestForgedCookieReplyChangesNothing(t *testing.T) {
	p := newPair(t, nil)
	init := p.stamped(t, 0)
	reply, err := p.server.AppendCookieReply(nil, init, addr, CookieRotation)
	require.NoError(t, err)
	for i := 4; i < len(reply); i++ {
		assert.ErrorIs(t, p.client.ConsumeCookieReply(flipped(reply, i)), ErrForged)
	}
	assert.ErrorIs(t, p.client.ConsumeCookieReply(reply[:63]), wire.ErrMalformed)
	assert.Equal(t, init, p.client.Init())
	assert.NoError(t, p.client.ConsumeCookieReply(reply))
}

func TestCookieReplyNeedsRandomness(t *testing.T) {
	p := newPair(t, nil)
	for _, n := range []int64{0, 32} {
		gate := NewGate(p.serverKey.Public(), io.LimitReader(seeded(1), n))
		out, err := gate.AppendCookieReply([]byte("kept"), p.client.Init(), addr, 0)
		assert.ErrorIs(t, err, io.EOF)
		assert.Equal(t, "kept", string(out))
	}
}

func TestAppendAddr(t *testing.T) {
	for in, want := range map[string]string{"[::ffff:192.0.2.1]:7": "192.0.2.1:7", "[2001:DB8::1]:7": "[2001:db8::1]:7"} {
		assert.Equal(t, want, string(AppendAddr(nil, netip.MustParseAddrPort(in))))
	}
}

func BenchmarkGate(b *testing.B) {
	p := newPair(b, nil)
	init, buf := p.stamped(b, 0), make([]byte, 0, wire.CookieReplySize)
	for name, step := range map[string]func(){
		"MAC1":  func() { p.server.CheckMAC1(init) },
		"MAC2":  func() { p.server.CheckMAC2(init, addr, 0) },
		"reply": func() { _, _ = p.server.AppendCookieReply(buf, init, addr, 0) },
	} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				step()
			}
		})
	}
}
