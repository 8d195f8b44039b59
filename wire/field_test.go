package wire

import (
	"encoding/hex"
	"math"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func unhex(t testing.TB, s string) []byte {
	t.Helper()
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	require.NoError(t, err)
	return b
}

var goodFields = map[string]protoField{
	"30 ac02":                 {Number: 6, Kind: kindVarint, Value: 300},
	"b000 8100":               {Number: 6, Kind: kindVarint, Value: 1}, // padded varints
	"30 ffffffffffffffffff01": {Number: 6, Kind: kindVarint, Value: math.MaxUint64},
	"39 0102030405060708":     {Number: 7, Kind: kindFixed64, Value: 0x0807060504030201},
	"42 02 6869":              {Number: 8, Kind: kindBytes, Data: []byte("hi")},
	"42 00":                   {Number: 8, Kind: kindBytes, Data: []byte{}},
	"fdffffff0f 01020304":     {Number: 1<<29 - 1, Kind: kindFixed32, Value: 0x04030201},
}

var badFields = map[string]string{
	"number 0":         "00 01",
	"number 2^29":      "8080808010 01",
	"number 2^32+2":    "9080808080 01 01",
	"varint of 2^64":   "30 80808080808080808002",
	"length of 2^31":   "42 8080808008 00",
	"length of 2^32+1": "42 8180808010 00",
	"length of 2^64-1": "42 ffffffffffffffffff01 00",
	"group start":      "33",
	"group end":        "34",
	"wire type 6":      "36 00",
	"wire type 7":      "37 00",
}

func TestParseField(t *testing.T) {
	for text, want := range goodFields {
		b := unhex(t, text)
		got, rest, err := parseField(append(b, 0xee))
		require.NoError(t, err, text)
		assert.Equal(t, want, got)
		assert.Equal(t, []byte{0xee}, rest)

		for n := range b {
			_, _, err := parseField(b[:n])
			assert.ErrorIs(t, err, ErrMalformed, "%s cut to %d bytes", text, n)
		}
	}
	for name, text := range badFields {
		_, _, err := parseField(unhex(t, text))
		assert.ErrorIs(t, err, ErrMalformed, name)
	}
}

func FuzzParseField(f *testing.F) {
	for text := range goodFields {
		f.Add(unhex(f, text))
	}
	for _, text := range badFields {
		f.Add(unhex(f, text))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		field, rest, err := parseField(b)
		if err != nil {
			require.ErrorIs(t, err, ErrMalformed)
			return
		}
		size := len(b) - len(rest)
		alone, rest, err := parseField(b[:size])
		require.NoError(t, err)
		require.Equal(t, field, alone)
		require.Empty(t, rest)
		_, _, err = parseField(b[:size-1])
		require.Error(t, err)
	})
}
