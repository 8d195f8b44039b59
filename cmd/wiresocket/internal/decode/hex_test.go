package decode

import (
	"encoding/hex"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"
)

func TestHexInEveryForm(t *testing.T) {
	keys := sample(t, "keys.log")
	captured, _, err := decodeAll(t, sample(t, "any.pcap"), keys)
	require.NoError(t, err)

	forms := map[string]string{}
	paths, err := filepath.Glob("testdata/*.txt")
	require.NoError(t, err)
	for _, path := range paths {
		forms[path] = string(sample(t, filepath.Base(path)))
	}
	for line := range strings.FieldsSeq(string(sample(t, "streams.txt"))) {
		b, err := hex.DecodeString(line)
		require.NoError(t, err)
		for _, format := range []string{"%X", "% x # it's one", "0x%x", "%# x", "%v,", "%#v,", "%+q,", "[% x]", `bytes.fromhex("%x")`, `{"hex": "%x"}`} {
			forms[format] += fmt.Sprintf(format+"\n", b)
		}
		spaced := fmt.Sprintf(" % x", b)
		forms["colons"] += strings.ReplaceAll(spaced, " ", ":")[1:] + "\n"
		forms["commas"] += strings.ReplaceAll(spaced, " ", ", 0x")[2:] + "\n"
		forms["escapes"] += strings.ReplaceAll(spaced, " ", `\x`) + "\n"
		forms["by field"] += fmt.Sprintf("%x\n%x\n%x\n%x\n\n", b[:4], b[4:8], b[8:16], b[16:])
		forms["UDP header"] += fmt.Sprintf("%x\n\n", udpTo(9, b))
		forms["IPv6 header"] += fmt.Sprintf("%x\n", ipv6(17, udpTo(9, b)))
		forms["headers apart"] += fmt.Sprintf("02000000%x\n%x\n", ipv4(17, udpTo(9, b))[:28], b)
		forms["fenced dump"] += "Packet:\n```\n" + hex.Dump(b) + "```\n"
	}
	for name, text := range forms {
		utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
		require.NoError(t, err)
		for _, in := range []string{text, "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n"), utf16} {
			packets, _, err := decodeAll(t, []byte(in), keys)
			require.NoError(t, err, name)
			require.Equal(t, textOf(captured), textOf(packets), name)
		}
	}
}

func TestAStarRepeatsALine(t *testing.T) {
	in := "00000000  04 00 00 00 01 00 00 00  02 00 00 00 00 00 00 00  |................|\n" +
		"00000010 " + strings.Repeat(" 61", 16) + "  |aaaaaaaaaaaaaaaa|\n*\n00000050\n"
	packets, _, err := decodeAll(t, []byte(in), nil)
	require.NoError(t, err)
	assert.Equal(t, "1 Data size=80 receiver=00000001 counter=2", textOf(packets))
}

func TestBadHex(t *testing.T) {
	for in, want := range map[string]string{
		"":                         "holds no packet",
		"\x04\x00\x00\x00":         "through xxd",
		"0400\n040":                "line 2: a group of hex digits has an odd length",
		"hello!":                   "line 1: it is not hex",
		"0000000 0004 0000":        "use hexdump -C",
		"0000  04 00\n0010  00 00": "line 2: its offset is 0x10, but 0x2 bytes",
		"0000  04 00\n*\nffffffff": "over 256 KiB",
		"[4, 256]":                 "not a byte",
		"{0x04, 0x00":              "no closing bracket",
		`b'\x04`:                   "no closing quote",
		`b'\x0'`:                   "bad escape",
	} {
		_, _, err := decodeAll(t, []byte(in), nil)
		assert.ErrorContains(t, err, want, in)
	}
}
