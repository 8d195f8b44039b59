package wiresocket_test

import (
	"crypto/rand"
	"encoding/binary"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wiresocket"
)

// The key pairs of RFC 7748 §6.1.
const (
	alicePrivateHex = "77076d0a7318a57d3c16c17251b26645df4c2f87ebc0992ab177fba51db92c2a"
	alicePublicHex  = "8520f0098930a754748b7ddcb43ef75a0dbf3a0d26381af4eba4a98eaa9b4e6a"
	bobPublicHex    = "de9edb7d7b7dc1b4d35b61c2ece435373f8343c85b78674dadfc7e146f882b4f"
)

func publicFromHex(t *testing.T, text string) wiresocket.PublicKey {
	t.Helper()
	key, err := wiresocket.ParsePublicKey(text)
	require.NoError(t, err)
	return key
}

// savedForms returns text as people and their tools save it, on the same line numbers.
func savedForms(text string) map[string]string {
	wide := func(order binary.AppendByteOrder, text string) string {
		var raw []byte
		for _, unit := range utf16.Encode([]rune(text)) {
			raw = order.AppendUint16(raw, unit)
		}
		return string(raw)
	}
	crlf := strings.ReplaceAll(text, "\n", "\r\n")
	return map[string]string{
		"plain":             text,
		"no final newline":  strings.TrimSuffix(text, "\n"),
		"CRLF":              crlf,
		"CR":                strings.ReplaceAll(text, "\n", "\r"),
		"line separator":    strings.ReplaceAll(text, "\n", "\u2028"),
		"BOM":               "\ufeff" + text,
		"joined with BOMs":  strings.ReplaceAll(text, "\n", "\n\ufeff"),
		"UTF-16LE":          wide(binary.LittleEndian, "\ufeff"+crlf),
		"UTF-16BE":          wide(binary.BigEndian, "\ufeff"+crlf),
		"UTF-16LE, no mark": wide(binary.LittleEndian, text),
		"UTF-16BE, no mark": wide(binary.BigEndian, text),
		"spaces":            strings.ReplaceAll(text, "\n", " \u00a0\t\n\u202f\u200b "),
		"upper case":        strings.ToUpper(text),
		"comments":          strings.ReplaceAll(text, "\n", "# caf\xe9\n"),
	}
}

func TestReadKeyTakesFilesAsSaved(t *testing.T) {
	for form, text := range savedForms("# server\n\n" + alicePrivateHex + "\n") {
		key, err := wiresocket.ReadKey(strings.NewReader(text), "k")
		require.NoError(t, err, form)
		require.Equal(t, publicFromHex(t, alicePublicHex), key.Public(), form)
	}
}

func TestReadKeyRefusesWithoutQuoting(t *testing.T) {
	for text, want := range map[string]string{
		"":                         "k: holds no key",
		"# only this\n":            "k: holds no key",
		"\n" + alicePrivateHex[1:]: "k:2: invalid private key",
		alicePrivateHex + " mine":  "a comment starts with #",
		alicePrivateHex + "\n\n" + alicePrivateHex: "k:3: a second key",
		"\xff\xfe#\x00x": "k:2: ",
	} {
		key, err := wiresocket.ReadKey(strings.NewReader(text), "k")
		require.ErrorContains(t, err, want)
		require.NotContains(t, err.Error(), alicePrivateHex[8:16])
		require.True(t, key.IsZero())
	}
	_, err := wiresocket.ReadKey(rand.Reader, "endless")
	require.EqualError(t, err, "endless: over the limit of 64 KiB")
}

func TestReadKeyFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "server.key")
	require.NoError(t, os.WriteFile(path, []byte(alicePrivateHex), 0o600))
	key, err := wiresocket.ReadKeyFile(path)
	require.NoError(t, err)
	require.Equal(t, publicFromHex(t, alicePublicHex), key.Public())

	_, err = wiresocket.ReadKeyFile(alicePrivateHex)
	require.ErrorIs(t, err, fs.ErrNotExist)
	require.NotContains(t, err.Error(), alicePrivateHex)
}

func FuzzReadKey(f *testing.F) {
	for _, text := range savedForms(alicePrivateHex + "\n") {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		key, err := wiresocket.ReadKey(strings.NewReader(text), "k")
		require.Equal(t, err != nil, key.IsZero())
	})
}
