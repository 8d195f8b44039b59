package wiresocket_test

import (
	"encoding/base64"
	"encoding/hex"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wiresocket"
)

// urlKey has both characters in which the two base64 alphabets differ.
var urlKey = wiresocket.PublicKey{0xfb, 0xff, 0xfe, 9}

func TestParseURL(t *testing.T) {
	key, std := urlKey.String(), base64.StdEncoding.EncodeToString(urlKey[:])
	for text, host := range map[string]string{
		"wiresocket://" + key + "@example.test:9000":                                       "example.test",
		"wiresocket://" + key + "=@127.0.0.1:9000/":                                        "127.0.0.1",
		" WireSocket://" + std + "@[::1]:9000/\r\n":                                        "::1",
		"wiresocket://" + key + "%3D@[fe80::1%25eth0]:9000":                                "fe80::1%eth0",
		"wiresocket://" + strings.ToUpper(hex.EncodeToString(urlKey[:])) + "@my_host:9000": "my_host",
	} {
		u, err := wiresocket.ParseURL(text)
		require.NoError(t, err, text)
		assert.Equal(t, wiresocket.URL{Key: urlKey, Host: host, Port: 9000}, u)
	}
}

func TestABadURLNamesItsFault(t *testing.T) {
	good := "wiresocket://" + urlKey.String() + "@"
	for text, fault := range map[string]string{
		"":                         "scheme",
		"https://x@host:1":         "scheme",
		"wiresocket://host:1":      "no server key",
		"wiresocket://abcd@host:1": "key",
		"wiresocket://" + strings.Repeat("0", 64) + "@host:1": "low order",
		good + "host":         "HOST:PORT",
		good + "::1:9000":     "HOST:PORT",
		good + "host:0":       "port",
		good + "host:65536":   "port",
		good + "host:1/path":  "port",
		good + ":1":           "host name",
		good + "a\x1b[2Jb:1":  "HOST:PORT",
		good + "two words:80": "host name",

		good + urlKey.String():                 "HOST:PORT",
		good + urlKey.String() + "@host:1":     "host name",
		good + "host:1?key=" + urlKey.String(): "port",
	} {
		_, err := wiresocket.ParseURL(text)
		require.ErrorContains(t, err, fault, text)
		assert.NotContains(t, err.Error(), urlKey.String())
		assert.NotContains(t, err.Error(), "\x1b")
	}
}

func FuzzParseURL(f *testing.F) {
	for _, address := range []string{"host:1", "[fe80::1%25eth0]:9000/", "127.0.0.1:65535", "[::1%2525]:1"} {
		f.Add("wiresocket://" + urlKey.String() + "@" + address)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if u, err := wiresocket.ParseURL(text); err == nil {
			again, err := wiresocket.ParseURL(u.String())
			require.NoError(t, err)
			assert.Equal(t, u, again)
		}
	})
}
