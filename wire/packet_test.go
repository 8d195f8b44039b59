package wire

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// numbered returns a packet in which each byte after the reserved ones is its offset.
func numbered(t Type, size int) []byte {
	b := make([]byte, max(size, 4))
	for i := 4; i < size; i++ {
		b[i] = byte(i)
	}
	b[0] = byte(t)
	return b[:size]
}

func TestClassifyChecksEveryTypeAndSize(t *testing.T) {
	const longest = 200
	sizes := map[Type][2]int{1: {148, 148}, 2: {92, 148}, 3: {64, 64}, 4: {32, longest}, 5: {32, 32}, 6: {32, 32}, 7: {40, longest}}
	for typ := range 256 {
		for size := range longest + 1 {
			got, err := Classify(numbered(Type(typ), size))
			if s, ok := sizes[Type(typ)]; ok && size >= s[0] && size <= s[1] {
				require.NoError(t, err, "type %d, %d bytes", typ, size)
				require.Equal(t, Type(typ), got)
			} else {
				require.ErrorIs(t, err, ErrMalformed, "type %d, %d bytes", typ, size)
			}
		}
	}
}

func TestTypeString(t *testing.T) {
	for typ, want := range map[Type]string{0: "Type(0)", TypeInit: "HandshakeInit", TypeFragment: "DataFragment", 8: "Type(8)"} {
		assert.Equal(t, want, typ.String())
	}
}

func TestInitLayout(t *testing.T) {
	p := numbered(TypeInit, InitSize)
	m, err := ParseInit(p)
	require.NoError(t, err)
	assert.Equal(t, Init{0x07060504, [32]byte(p[8:40]), [48]byte(p[40:88]), [28]byte(p[88:116]), [16]byte(p[116:132]), [16]byte(p[132:])}, m)
}

func TestResponseLayout(t *testing.T) {
	for _, extra := range []int{0, 1, 56} {
		p := numbered(TypeResponse, ResponseSize+extra)
		m, err := ParseResponse(p)
		require.NoError(t, err)
		assert.Equal(t, Response{0x07060504, 0x0b0a0908, [32]byte(p[12:44]), p[44 : 60+extra], [16]byte(p[60+extra:]), [16]byte(p[76+extra:])}, m)
		assert.Equal(t, m.MAC1, [16]byte(p[60+extra:]))
		assert.Equal(t, m.MAC2, [16]byte(p[76+extra:]))
	}
}

func TestCookieReplyLayout(t *testing.T) {
	p := numbered(TypeCookieReply, CookieReplySize)
	m, err := ParseCookieReply(p)
	require.NoError(t, err)
	assert.Equal(t, CookieReply{0x07060504, [24]byte(p[8:32]), [32]byte(p[32:])}, m)
}

func TestHeaderLayout(t *testing.T) {
	h, err := ParseHeader(numbered(TypeKeepalive, 32))
	require.NoError(t, err)
	assert.Equal(t, Header{TypeKeepalive, 0x07060504, 0x0f0e0d0c0b0a0908}, h)
}

func TestFragmentLayout(t *testing.T) {
	h, data, err := ParseFragment([]byte{1, 2, 3, 4, 5, 6, 7, 8, 9})
	require.NoError(t, err)
	assert.Equal(t, FragmentHeader{0x04030201, 0x0605, 0x0807}, h)
	assert.Equal(t, []byte{9}, data)

	for _, bad := range [][]byte{{1, 0, 0, 0, 0, 0, 1}, {1, 0, 0, 0, 0, 0, 0, 0}, {1, 0, 0, 0, 2, 0, 2, 0}} {
		_, _, err := ParseFragment(bad)
		assert.ErrorIs(t, err, ErrMalformed, "%x", bad)
	}
}

func TestPacketParsersDoNotAllocate(t *testing.T) {
	packets := [][]byte{numbered(1, 148), numbered(2, 92), numbered(3, 64), numbered(4, 99), {9}}
	assert.Zero(t, testing.AllocsPerRun(10, func() {
		for _, p := range packets {
			_, _ = ParseInit(p)
			_, _ = ParseResponse(p)
			_, _ = ParseCookieReply(p)
			_, _ = ParseHeader(p)
			_, _, _ = ParseFragment(p)
		}
	}))
}

// fuzzPacket checks that a parser takes just the valid packets of types first
// to last, and that encoding gives them back with the reserved bytes zeroed.
func fuzzPacket(f *testing.F, first, last Type, reencode func([]byte) ([]byte, error)) {
	for typ := range Type(9) {
		for _, size := range []int{0, 32, 40, 64, 92, 148, 149} {
			f.Add(numbered(typ, size))
			f.Add(append([]byte{byte(typ), 1, 2, 3}, numbered(0, size)[min(size, 4):]...))
		}
	}
	f.Fuzz(func(t *testing.T, packet []byte) {
		got, err := reencode(packet)
		if typ, _ := Classify(packet); typ < first || typ > last {
			require.ErrorIs(t, err, ErrMalformed)
			return
		}
		require.NoError(t, err)
		want := bytes.Clone(packet)
		clear(want[1:4])
		require.Equal(t, want, got)
	})
}

func FuzzParseInit(f *testing.F) {
	fuzzPacket(f, TypeInit, TypeInit, func(p []byte) ([]byte, error) {
		m, err := ParseInit(p)
		return m.Append(nil), err
	})
}

func FuzzParseResponse(f *testing.F) {
	fuzzPacket(f, TypeResponse, TypeResponse, func(p []byte) ([]byte, error) {
		m, err := ParseResponse(p)
		return m.Append(nil), err
	})
}

func FuzzParseCookieReply(f *testing.F) {
	fuzzPacket(f, TypeCookieReply, TypeCookieReply, func(p []byte) ([]byte, error) {
		m, err := ParseCookieReply(p)
		return m.Append(nil), err
	})
}

func FuzzParseHeader(f *testing.F) {
	fuzzPacket(f, TypeData, TypeFragment, func(p []byte) ([]byte, error) {
		h, err := ParseHeader(p)
		if err != nil {
			return nil, err
		}
		out := append(bytes.Repeat([]byte{0xff}, HeaderSize), p[HeaderSize:]...)
		h.Put(out)
		return out, nil
	})
}

func FuzzParseFragment(f *testing.F) {
	f.Add([]byte{1, 0, 0, 0, 0, 0, 2, 0, 'x'})
	f.Add([]byte{1, 0, 0, 0, 0xfe, 0xff, 0xff, 0xff})
	f.Add([]byte{1, 0, 0, 0, 0, 0, 0, 0})
	f.Fuzz(func(t *testing.T, plaintext []byte) {
		h, data, err := ParseFragment(plaintext)
		if err != nil {
			require.ErrorIs(t, err, ErrMalformed)
			return
		}
		require.Less(t, h.Index, h.Count)
		out := make([]byte, FragmentHeaderSize)
		h.Put(out)
		require.Equal(t, plaintext, append(out, data...))
	})
}

func BenchmarkParseHeader(b *testing.B) {
	packet := numbered(TypeData, 1232)
	for b.Loop() {
		_, _ = ParseHeader(packet)
	}
}
