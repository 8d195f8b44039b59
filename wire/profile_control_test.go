package wire

import (
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var (
	goodParams = map[string]Params{
		"": {},
		"08 d009 10 02 18 03 20 04 28 05 30 ffffffff0f 38 01 40 09": {1232, 2, 3, 4, 5, math.MaxUint32, 1, 9},
	}
	badParams = []string{"08", "00 01", "08 8080808010", "0a 05 00"}

	goodAttaches = map[string]Attach{
		zeroName + "01 01":                      {Generation: 1, Known: true},
		"ff" + zeroName[2:] + "ac02 02 08 d009": {Name: [16]byte{0xff}, Generation: 300, Persistent: true, Params: Params{PacketSize: 1232}},
	}
	badAttaches = []string{"", "01 01", zeroName, zeroName + "01", zeroName + "01 00 08"}

	goodCloses = map[string]Close{
		"00 00 00":          {Text: []byte{}},
		"08 ac02 01 627965": {Cause: CauseTimeout, Code: 300, Redial: true, Text: []byte("bye")},
	}
	badCloses = []string{"", "00", "00 00", "00 00 80", "8080808010 00 00"}
)

// A codec is the pointer to a value that can append itself.
type codec[T any] interface {
	*T
	Append(dst []byte) []byte
}

func checkCodec[T any, P codec[T]](t *testing.T, parse func([]byte) (T, error), good map[string]T, bad []string) {
	for encoded, want := range good {
		assert.Equal(t, unhex(t, "ee"+encoded), P(&want).Append([]byte{0xee}))
		got, err := parse(unhex(t, encoded))
		require.NoError(t, err, encoded)
		assert.Equal(t, want, got)
	}
	for _, encoded := range bad {
		got, err := parse(unhex(t, encoded))
		assert.ErrorIs(t, err, ErrMalformed, encoded)
		assert.Zero(t, got, encoded)
	}
}

func fuzzCodec[T any, P codec[T]](f *testing.F, parse func([]byte) (T, error), good map[string]T, bad []string) {
	for encoded := range good {
		f.Add(unhex(f, encoded))
	}
	for _, encoded := range bad {
		f.Add(unhex(f, encoded))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		v, err := parse(b)
		if err != nil {
			require.ErrorIs(t, err, ErrMalformed)
			return
		}
		again, err := parse(P(&v).Append(nil))
		require.NoError(t, err)
		require.Equal(t, v, again)
	})
}

func TestParams(t *testing.T) { checkCodec(t, ParseParams, goodParams, badParams) }
func TestAttach(t *testing.T) { checkCodec(t, ParseAttach, goodAttaches, badAttaches) }
func TestClose(t *testing.T)  { checkCodec(t, ParseClose, goodCloses, badCloses) }

func FuzzParseParams(f *testing.F) { fuzzCodec(f, ParseParams, goodParams, badParams) }
func FuzzParseAttach(f *testing.F) { fuzzCodec(f, ParseAttach, goodAttaches, badAttaches) }
func FuzzParseClose(f *testing.F)  { fuzzCodec(f, ParseClose, goodCloses, badCloses) }

func TestUnknownParamsAndFlagsAreIgnored(t *testing.T) {
	a, err := ParseAttach(unhex(t, zeroName+"01 8501 78 ffffffffff01 0a 01 00 10 09"))
	require.NoError(t, err)
	assert.Equal(t, Attach{Generation: 1, Known: true, Params: Params{MaxEventSize: 9}}, a)

	c, err := ParseClose(unhex(t, "63 00 8201 78"))
	require.NoError(t, err)
	assert.Equal(t, Close{Cause: 99, Text: []byte("x")}, c)
}
