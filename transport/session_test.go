package transport

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"math"
	"runtime"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/crypto/chacha20poly1305"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/wire"
)

var ciphers = []crypto.Cipher{crypto.ChaCha20Poly1305, crypto.AES256GCM}

func pair(c crypto.Cipher, authenticateHeader bool) (a, b *Session) {
	cfg := Config{
		SendKey: crypto.Key{1}, RecvKey: crypto.Key{2}, LocalIndex: 10, RemoteIndex: 20,
		Cipher: c, AuthenticateHeader: authenticateHeader,
	}
	a = NewSession(cfg)
	cfg.SendKey, cfg.RecvKey, cfg.LocalIndex, cfg.RemoteIndex = cfg.RecvKey, cfg.SendKey, 20, 10
	return a, NewSession(cfg)
}

func seal(t testing.TB, s *Session, typ wire.Type, plaintext string) []byte {
	t.Helper()
	buf := make([]byte, wire.HeaderSize+len(plaintext)+wire.TagSize)
	packet, err := s.Seal(buf, typ, copy(buf[wire.HeaderSize:], plaintext))
	require.NoError(t, err)
	return packet
}

func TestSealFollowsTheSpecification(t *testing.T) {
	key := crypto.Key{1}
	aead, err := chacha20poly1305.New(key[:])
	require.NoError(t, err)
	header := []byte{4, 0, 0, 0, 20, 0, 0, 0, 2, 1, 0, 0, 0, 0, 0, 0}
	nonce := []byte{0, 0, 0, 0, 2, 1, 0, 0, 0, 0, 0, 0}

	for _, ad := range [][]byte{nil, header} {
		a, _ := pair(crypto.ChaCha20Poly1305, ad != nil)
		a.SkipTo(0x0102)
		assert.Equal(t, aead.Seal(bytes.Clone(header), nonce, []byte("hi"), ad), seal(t, a, wire.TypeData, "hi"))
	}
}

func TestAppendSealedMakesThePacketThatSealDoes(t *testing.T) {
	a, _ := pair(crypto.ChaCha20Poly1305, true)
	twin, _ := pair(crypto.ChaCha20Poly1305, true)
	roomy := append(make([]byte, 0, 100), "kept"...)
	for _, dst := range [][]byte{nil, []byte("kept"), roomy} {
		got, err := a.AppendSealed(dst, wire.TypeData, []byte("hi"))
		require.NoError(t, err)
		assert.Equal(t, slices.Concat(dst, seal(t, twin, wire.TypeData, "hi")), got)
	}

	got, err := a.AppendSealed(roomy, wire.TypeKeepalive, []byte("hi"))
	assert.ErrorIs(t, err, ErrMalformed)
	assert.Equal(t, "kept", string(got))
	assert.Equal(t, twin.Counter(), a.Counter())
	assert.Zero(t, testing.AllocsPerRun(10, func() { _, _ = a.AppendSealed(roomy, wire.TypeData, nil) }))
}

func TestEveryTypeRoundTrips(t *testing.T) {
	for _, c := range ciphers {
		a, b := pair(c, true)
		for i, want := range []Packet{
			{Type: wire.TypeData, Plaintext: []byte("frame")},
			{Type: wire.TypeFragment, Plaintext: []byte("12345678data")},
			{Type: wire.TypeKeepalive, Plaintext: []byte{}},
			{Type: wire.TypeDisconnect, Plaintext: []byte{}},
		} {
			want.Counter = uint64(i)
			want.Newest = true
			got, err := b.Open(seal(t, a, want.Type, string(want.Plaintext)))
			require.NoError(t, err)
			assert.Equal(t, want, got)
		}
	}
}

func TestSealRefusals(t *testing.T) {
	a, _ := pair(crypto.ChaCha20Poly1305, false)
	for _, tc := range []struct {
		size int
		typ  wire.Type
		n    int
		want error
	}{
		{0, wire.TypeKeepalive, 0, io.ErrShortBuffer},
		{40, wire.TypeData, 9, io.ErrShortBuffer},
		{40, wire.TypeData, math.MaxInt, io.ErrShortBuffer},
		{40, wire.TypeData, -1, ErrMalformed},
		{40, wire.TypeKeepalive, 1, ErrMalformed},
		{40, wire.TypeFragment, 7, ErrMalformed},
		{148, wire.TypeInit, 116, ErrMalformed},
		{40, 8, 0, ErrMalformed},
	} {
		_, err := a.Seal(make([]byte, tc.size), tc.typ, tc.n)
		assert.ErrorIs(t, err, tc.want, "%+v", tc)
	}
	assert.Zero(t, a.Counter())
}

func TestRefusedPacketsLeaveTheWindowAlone(t *testing.T) {
	a, b := pair(crypto.ChaCha20Poly1305, false)
	good := seal(t, a, wire.TypeData, "hello")
	for _, tc := range []struct {
		change func(p []byte)
		want   error
	}{
		{func(p []byte) { p[0] = byte(wire.TypeKeepalive) }, ErrMalformed},
		{func(p []byte) { p[4]++ }, ErrWrongIndex},
		{func(p []byte) { binary.LittleEndian.PutUint64(p[8:], 1<<62) }, ErrForged},
		{func(p []byte) { p[wire.HeaderSize]++ }, ErrForged},
		{func(p []byte) { p[len(p)-1]++ }, ErrForged},
	} {
		bad := bytes.Clone(good)
		tc.change(bad)
		_, err := b.Open(bad)
		assert.ErrorIs(t, err, tc.want)
	}

	got, err := b.Open(bytes.Clone(good))
	require.NoError(t, err)
	assert.True(t, got.Newest)
	_, err = b.Open(good)
	assert.ErrorIs(t, err, ErrReplayed)
}

func TestLatePackets(t *testing.T) {
	a, b := pair(crypto.ChaCha20Poly1305, false)
	tooOld, late := seal(t, a, wire.TypeKeepalive, ""), seal(t, a, wire.TypeKeepalive, "")
	a.SkipTo(4096)
	_, err := b.Open(seal(t, a, wire.TypeKeepalive, ""))
	require.NoError(t, err)

	got, err := b.Open(late)
	require.NoError(t, err)
	assert.False(t, got.Newest)
	_, err = b.Open(tooOld)
	assert.ErrorIs(t, err, ErrReplayed)
}

func TestOnlyAnAuthenticatedHeaderFixesTheType(t *testing.T) {
	for authenticate, want := range map[bool]error{false: nil, true: ErrForged} {
		a, b := pair(crypto.ChaCha20Poly1305, authenticate)
		packet := seal(t, a, wire.TypeKeepalive, "")
		packet[0] = byte(wire.TypeDisconnect)
		_, err := b.Open(packet)
		assert.ErrorIs(t, err, want)
	}
}

func TestSkipToGoesForwardAndUsesNoKey(t *testing.T) {
	for _, c := range ciphers {
		a, _ := pair(c, false)
		a.SkipTo(1 << 61)
		a.SkipTo(5)
		assert.Equal(t, uint64(1<<61), a.Counter())
		assert.False(t, a.NeedsRekey())
	}
}

func TestCounterNeverWraps(t *testing.T) {
	a, _ := pair(crypto.ChaCha20Poly1305, false)
	a.SkipTo(math.MaxUint64 - 1)
	seal(t, a, wire.TypeKeepalive, "")
	assert.True(t, a.Exhausted())
	assert.True(t, a.NeedsRekey())
	_, err := a.Seal(make([]byte, 32), wire.TypeKeepalive, 0)
	assert.ErrorIs(t, err, ErrExhausted)
}

func TestRekeyLimits(t *testing.T) {
	for c, limit := range map[crypto.Cipher]uint64{crypto.ChaCha20Poly1305: 1 << 60, crypto.AES256GCM: 1 << 22} {
		a, _ := pair(c, false)
		a.sealed = limit - 1
		assert.False(t, a.NeedsRekey())
		seal(t, a, wire.TypeKeepalive, "")
		assert.True(t, a.NeedsRekey())
		assert.False(t, a.Exhausted())
	}
}

func TestGCMConfidentialityLimit(t *testing.T) {
	a, b := pair(crypto.AES256GCM, true)
	a.sealed = 1<<23 - 3
	seal(t, a, wire.TypeData, string(make([]byte, 1<<16)))
	assert.False(t, a.Exhausted())
	seal(t, a, wire.TypeData, string(make([]byte, 1<<16+1))) // counts twice
	assert.True(t, a.Exhausted())
	_, err := a.Open(seal(t, b, wire.TypeData, "still heard"))
	assert.NoError(t, err)
}

// blockPair is a pair whose AES keys are limited by blocks.
func blockPair() (a, b *Session) {
	cfg := Config{Cipher: crypto.AES256GCM, CountBlocks: true, SendKey: crypto.Key{1}, RecvKey: crypto.Key{2}}
	a = NewSession(cfg)
	cfg.SendKey, cfg.RecvKey = cfg.RecvKey, cfg.SendKey
	return a, NewSession(cfg)
}

func TestAPacketCostsItsBlocksAndOneForItsTag(t *testing.T) {
	for size, want := range map[int]uint64{1: 2, 16: 2, 17: 3, 1440: 91, 65475: 4094, 1 << 17: 8193} {
		a, _ := blockPair()
		seal(t, a, wire.TypeData, string(make([]byte, size)))
		assert.Equal(t, want, a.sealed, size)
		seal(t, a, wire.TypeKeepalive, "")
		assert.Equal(t, want+1, a.sealed, size)
	}
}

func TestGCMConfidentialityLimitInBlocks(t *testing.T) {
	a, b := blockPair()
	for _, step := range []struct {
		at      uint64
		reached func() bool
	}{{1 << 34, a.NeedsRekey}, {7 << 32, a.nearLimit}, {1 << 35, a.Exhausted}} {
		a.sealed = step.at - 1
		assert.False(t, step.reached(), step.at)
		_, err := b.Open(seal(t, a, wire.TypeKeepalive, ""))
		require.NoError(t, err)
		assert.True(t, step.reached(), step.at)
	}
	_, err := a.Seal(make([]byte, 32), wire.TypeKeepalive, 0)
	assert.ErrorIs(t, err, ErrExhausted)
}

// RFC 9001 appendix B.1 keeps an attacker's advantage to 2^-57. For packets of l blocks,
// that allows 2^35 / l to be sealed and 2^64 / l to be forged.
func TestGCMLimitsHoldForTheLargestDatagram(t *testing.T) {
	blocks := gcmBlockLimits.sealCost(65507-wire.HeaderSize-wire.TagSize) + 1 // with the header
	assert.LessOrEqual(t, gcmLimits.sealed*blocks, uint64(1<<35))
	assert.LessOrEqual(t, gcmBlockLimits.sealed, uint64(1<<35))
	assert.LessOrEqual(t, gcmLimits.forged, math.MaxUint64/blocks)
	assert.Equal(t, gcmLimits.forged, gcmBlockLimits.forged)
}

func TestCountBlocksLeavesChaChaAlone(t *testing.T) {
	assert.Same(t, &chachaLimits, NewSession(Config{CountBlocks: true}).limits)
}

func TestGCMIntegrityLimit(t *testing.T) {
	a, b := pair(crypto.AES256GCM, true)
	forge := func() {
		packet := seal(t, a, wire.TypeKeepalive, "")
		packet[wire.HeaderSize]++
		_, err := b.Open(packet)
		require.ErrorIs(t, err, ErrForged)
	}
	b.forged = 1<<51 - 1
	assert.False(t, b.NeedsRekey())
	forge()
	assert.True(t, b.NeedsRekey())

	b.forged = 1<<52 - 1
	assert.False(t, b.Exhausted())
	forge()
	assert.True(t, b.Exhausted())
	_, err := b.Open(seal(t, a, wire.TypeKeepalive, ""))
	assert.ErrorIs(t, err, ErrExhausted)
}

func TestSessionDoesNotAllocate(t *testing.T) {
	for _, c := range ciphers {
		a, b := pair(c, true)
		buf := make([]byte, DefaultMaxPacketSize)
		var opened, replayed, forged error
		assert.Zero(t, testing.AllocsPerRun(100, func() {
			packet, _ := a.Seal(buf, wire.TypeData, 1200)
			_, opened = b.Open(packet)
			_, replayed = b.Open(packet)
			packet[15]++
			_, forged = b.Open(packet)
		}))
		assert.Equal(t, []error{nil, ErrReplayed, ErrForged}, []error{opened, replayed, forged})
	}
}

// allocated returns the bytes that f allocates.
func allocated(f func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}

func TestSessionIsSmall(t *testing.T) {
	sessions := make([]*Session, 1000)
	total := allocated(func() {
		for i := range sessions {
			sessions[i] = NewSession(Config{})
		}
	})
	assert.Less(t, total/uint64(len(sessions)), uint64(1024))
}

func FuzzOpen(f *testing.F) {
	a, _ := pair(crypto.ChaCha20Poly1305, true)
	f.Add(seal(f, a, wire.TypeData, "hello"))
	f.Add(seal(f, a, wire.TypeKeepalive, ""))
	f.Add(seal(f, a, wire.TypeFragment, "12345678"))
	f.Add([]byte{4})
	f.Fuzz(func(t *testing.T, packet []byte) {
		a, b := pair(crypto.ChaCha20Poly1305, true)
		got, err := b.Open(bytes.Clone(packet))
		if err != nil {
			require.Equal(t, a.window, b.window, "a refusal moved the window")
			return
		}
		a.SkipTo(got.Counter)
		require.Equal(t, seal(t, a, got.Type, string(got.Plaintext)), packet)
	})
}

func BenchmarkSealAndOpen(b *testing.B) {
	for _, c := range ciphers {
		for _, n := range []int{64, 1200} {
			b.Run(fmt.Sprintf("%v/%d", c, n), func(b *testing.B) {
				sender, receiver := pair(c, c == crypto.AES256GCM)
				buf := make([]byte, DefaultMaxPacketSize)
				b.SetBytes(int64(n))
				for b.Loop() {
					if sender.NeedsRekey() {
						sender, receiver = pair(c, true)
					}
					packet, _ := sender.Seal(buf, wire.TypeData, n)
					if _, err := receiver.Open(packet); err != nil {
						b.Fatal(err)
					}
				}
			})
		}
	}
}

func TestAnUnsafeSendKeySealsNothingAndStillOpens(t *testing.T) {
	key := crypto.Key{1}
	for _, sendKey := range []crypto.Key{{}, key} {
		s := NewSession(Config{SendKey: sendKey, RecvKey: key})
		_, err := s.Seal(make([]byte, 100), wire.TypeData, 5)
		require.ErrorIs(t, err, ErrUnsafeKey)
		_, err = s.AppendSealed(nil, wire.TypeKeepalive, nil)
		require.ErrorIs(t, err, ErrUnsafeKey)
		assert.Zero(t, s.Counter())

		p, err := s.Open(seal(t, NewSession(Config{SendKey: key}), wire.TypeData, "hello"))
		require.NoError(t, err)
		assert.Equal(t, "hello", string(p.Plaintext))
	}
}
