package dilation

import (
	"bytes"
	"io"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func FuzzRelayAnswer(f *testing.F) {
	for _, seed := range []string{"ok\n", "ok\nMagic-Wormhole", "ok", "impatient\n", "bad handshake\n"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, answer []byte) {
		in, out := bytes.NewReader(answer), new(strings.Builder)
		err := askRelay(struct {
			io.Reader
			io.Writer
		}{in, out}, [32]byte{0xab}, leaderSide)
		require.Equal(t, "please relay ab"+strings.Repeat("0", 62)+" for side "+leaderSide+"\n", out.String())
		require.Equal(t, bytes.HasPrefix(answer, []byte("ok\n")), err == nil)
		require.Equal(t, max(len(answer)-3, 0), in.Len(), "what follows is the peer's")
	})
}
