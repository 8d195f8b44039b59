package wiresocket_test

import (
	"bytes"
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wiresocket"
)

// A config that prints alike with two keys shows nothing of either.
func TestConfigsHideTheirKeys(t *testing.T) {
	show := func(digit string) string {
		key, err := wiresocket.ParsePrivateKey(strings.Repeat(digit, 64))
		require.NoError(t, err)
		dial, server := wiresocket.DialConfig{Key: key}, wiresocket.ServerConfig{Key: key}
		var out bytes.Buffer
		noTime := &slog.HandlerOptions{ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
			if a.Key == slog.TimeKey {
				return slog.Attr{}
			}
			return a
		}}
		for _, config := range []any{dial, server, &dial, &server, struct{ unexported wiresocket.ServerConfig }{server}} {
			for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%x"} {
				fmt.Fprintf(&out, verb, config)
			}
			slog.New(slog.NewTextHandler(&out, noTime)).Info("", "config", config)
			slog.New(slog.NewJSONHandler(&out, noTime)).Info("", "config", config)
		}
		return out.String()
	}
	require.Equal(t, show("1"), show("2"))
}
