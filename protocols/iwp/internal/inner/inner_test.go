package inner

import (
	"crypto/ed25519"
	"encoding/hex"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func zeros(n int) string { return strings.Repeat("00", n) }

// layouts are written out from the field lists, and not by the code under test.
var layouts = map[string][]byte{
	"016b 0000 0001 0002 0000000000000003 0000000000000004 0000000000000005": Keepalive{1, 2, 3, 4, 5}.Append(nil, CmdKeepalive),
	"016c 000000000000 0000000000000003 0000000000000004 0000000000000005":   Keepalive{0, 0, 3, 4, 5}.Append(nil, CmdKeepaliveAck),

	"0163 0001 00000002":                                   Advice{1, 2}.Append(nil, CmdSlowDown),
	"0164 0001 00000002":                                   Advice{1, 2}.Append(nil, CmdSpeedUp),
	"0171 01 000000 00000002 0000000000000003":             Ack{1, 2, 3}.Append(nil),
	"0172 1388 00000000 01" + zeros(31) + "02" + zeros(31): Rotate{5000, [32]byte{1}, [32]byte{2}}.Append(nil),
	"0175 0102": Versions{1, 2}.Append(nil, CmdUpgrade),
	"0176 0001": Versions{0, 1}.Append(nil, CmdVersion),

	"0173 01 00 0001 00000002 03" + zeros(31) + "04": (&Fragment{First: true, Last: true, Total: 1, Seq: 2, Hash: [32]byte{3}, Data: []byte{4}}).Append(nil),
	"0174 01 00 0040 00000002 04" + zeros(15):        (&Fragment{Last: true, Offset: 1024, Seq: 2, Data: []byte{4}}).Append(nil),

	"016e 00 01 0002 0003 0004 0000000000000005 06" + zeros(31) + "07" + zeros(31) + "08" + zeros(63): AppendRoutes(nil,
		[]Route{{0, 1, 2, 3, 4, 5, [32]byte{6}, [32]byte{7}, [64]byte{8}}}),
}

// rewrite parses p and writes it again.
func rewrite(p []byte) ([]byte, error) {
	switch cmd, err := Command(p); cmd {
	case CmdKeepalive, CmdKeepaliveAck:
		return ParseKeepalive(p).Append(nil, cmd), nil
	case CmdSlowDown, CmdSpeedUp:
		return ParseAdvice(p).Append(nil, cmd), nil
	case CmdUpgrade, CmdVersion:
		return ParseVersions(p).Append(nil, cmd), nil
	case CmdAck:
		return ParseAck(p).Append(nil), nil
	case CmdRotate:
		return ParseRotate(p).Append(nil), nil
	case CmdStart, CmdContinue:
		f, err := ParseFragment(p)
		return f.Append(nil), err
	case CmdRoutes:
		routes, err := ParseRoutes(p)
		return AppendRoutes(nil, routes), err
	default:
		return nil, err
	}
}

func TestLayouts(t *testing.T) {
	for want, p := range layouts {
		assert.Equal(t, strings.ReplaceAll(want, " ", ""), hex.EncodeToString(p))
		again, err := rewrite(p)
		require.NoError(t, err)
		assert.Equal(t, p, again)
		_, err = rewrite(p[:len(p)-1])
		assert.ErrorIs(t, err, ErrMalformed, "short %c", p[1])
		_, err = rewrite(append([]byte{2}, p[1:]...))
		assert.Equal(t, p[1] == 'u' || p[1] == 'v', err == nil, "%c of version 2", p[1])
	}
}

func TestUnalignedTailsAreDiscarded(t *testing.T) {
	for _, header := range []Fragment{{First: true, Total: 100}, {}, {Last: true}} {
		f, err := ParseFragment(append(header.Append(nil), make([]byte, 47)...))
		require.NoError(t, err)
		assert.Len(t, f.Data, 32)
	}
}

func TestRoutesAreTwoToSevenAndAllSigned(t *testing.T) {
	r := Route{Peers: 3}
	r.Sign(ed25519.NewKeyFromSeed(make([]byte, 32)))
	assert.True(t, ed25519.Verify(r.Source[:], AppendRoutes(nil, []Route{r})[2:82], r.Signature[:]))
	for n := range 9 {
		assert.Equal(t, 2 <= n && n <= 7, VerifyRoutes(slices.Repeat([]Route{r}, n)) == nil, n)
	}
	forged := r
	forged.Peers++
	assert.ErrorIs(t, VerifyRoutes([]Route{r, forged}), ErrRoutes)
}

func FuzzInner(f *testing.F) {
	for _, p := range layouts {
		f.Add(p)
	}
	f.Fuzz(func(t *testing.T, p []byte) {
		if once, err := rewrite(p); err == nil {
			twice, err := rewrite(once)
			require.NoError(t, err)
			require.Equal(t, once, twice)
			require.LessOrEqual(t, len(once), len(p))
		}
	})
}
