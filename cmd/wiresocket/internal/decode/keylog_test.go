package decode

import (
	"bytes"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestKeyLogsAsPeopleSaveThem(t *testing.T) {
	keys := string(sample(t, "keys.log"))
	for _, in := range []string{
		"\ufeff" + strings.ReplaceAll(keys, "\n", " # note\r\n"), strings.ReplaceAll(keys, "\n", "\r"), strings.ToUpper(keys),
		"CLIENT_RANDOM 00 11\n\n" + keys + "\ufeff" + keys, strings.TrimSpace(strings.ReplaceAll(keys, " ", "\t")),
	} {
		_, summary, err := decodeAll(t, sample(t, "lo.pcap"), []byte(in))
		require.NoError(t, err)
		assert.Equal(t, Summary{Packets: 62, Opened: 54}, summary)
	}
}

func TestBadKeyLogs(t *testing.T) {
	cfg := testSession(0xab, false)
	line := string(cfg.AppendKeyLog(nil))
	for want, in := range map[string]string{
		"no line that starts":    "# nothing\n",
		"line 2: it has 5 words": line + line[:60],
		"reads only":             strings.Replace(line, "_1", "_2", 1),
		"profile":                strings.Replace(line, "v1", "v2", 1),
		"cipher":                 strings.Replace(line, "ChaCha20", "XChaCha20", 1),
		"8 hex digits":           strings.Replace(line, "00000001 ", "1 ", 1),
		"64 hex digits":          line[:len(line)-3],
		"over 64 KiB":            strings.Repeat("a", 1<<17),
	} {
		_, err := ReadKeyLog(strings.NewReader(in))
		require.ErrorContains(t, err, want)
		assert.NotContains(t, err.Error(), "ab00")
	}
}

func FuzzKeyLog(f *testing.F) {
	f.Add(sample(f, "keys.log"))
	f.Fuzz(func(t *testing.T, in []byte) {
		log, err := ReadKeyLog(bytes.NewReader(in))
		if err != nil {
			return
		}
		for receiver, keys := range log.byReceiver {
			for _, key := range keys {
				require.Equal(t, receiver, key.receiver)
				require.Same(t, key, key.reverse.reverse)
			}
		}
	})
}
