package wire

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var eventHeaders = map[int]string{
	0:          "0a 01 09",
	126:        "0a 7f 09",
	127:        "0a 8001 09",
	16382:      "0a ff7f 09",
	16383:      "0a 808001 09",
	1<<28 - 1:  "0a 8080808001 09",
	1<<31 - 64: "0a c1ffffff07 09",
}

var badEventHeaders = map[string]string{
	"another tag":      "10",
	"a padded tag":     "8a00 01 09",
	"no body":          "0a 00",
	"a padded length":  "0a 8100 09",
	"payload 2^31-63":  "0a c2ffffff07",
	"length 2^32+1":    "0a 8180808010 09",
	"a six-byte count": "0a 8080808080",
}

func TestEventHeader(t *testing.T) {
	for payloadLen, text := range eventHeaders {
		header := unhex(t, text)
		assert.Equal(t, header, AppendEventHeader(nil, 9, payloadLen))
		assert.Equal(t, len(header)+payloadLen, EventSize(payloadLen))
		assert.LessOrEqual(t, len(header), MaxEventHeaderSize)

		typ, got, n := ParseEventHeader(header)
		assert.Equal(t, []int{9, payloadLen, len(header)}, []int{int(typ), got, n})
		for size := range header {
			_, _, n := ParseEventHeader(header[:size])
			assert.Zero(t, n, "%s cut to %d bytes", text, size)
		}
	}
	for name, text := range badEventHeaders {
		_, _, n := ParseEventHeader(unhex(t, text))
		assert.Negative(t, n, name)
	}
}

func FuzzParseEventHeader(f *testing.F) {
	for _, text := range eventHeaders {
		f.Add(unhex(f, text))
	}
	for _, text := range badEventHeaders {
		f.Add(unhex(f, text))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		switch typ, payloadLen, n := ParseEventHeader(b); {
		case n == 0:
			require.Less(t, len(b), MaxEventHeaderSize)
		case n > 0:
			require.Equal(t, b[:n], AppendEventHeader(nil, typ, payloadLen))
			require.Positive(t, EventSize(payloadLen))
		}
	})
}

func BenchmarkParseEventHeader(b *testing.B) {
	header := AppendEventHeader(nil, 1, 64)
	for b.Loop() {
		ParseEventHeader(header)
	}
}
