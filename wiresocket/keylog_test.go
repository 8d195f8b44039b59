package wiresocket_test

import (
	"bytes"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wiresocket"
)

func TestBothEndsLogEverySession(t *testing.T) {
	for name, c := range map[string]struct {
		client       wiresocket.DialConfig
		terms        string
		perHandshake int
	}{
		"v1":           {wiresocket.DialConfig{V1Only: true}, "v1 ChaCha20-Poly1305", 1},
		"AES":          {wiresocket.DialConfig{AES: true}, "extended AES-256-GCM", 1},
		"pre-shared":   {wiresocket.DialConfig{PresharedKey: newPSK(t), Cipher: forceChaCha}, "extended ChaCha20-Poly1305", 1},
		"post-quantum": {wiresocket.DialConfig{PostQuantum: pqRequired, Cipher: forceAES}, "extended AES-256-GCM", 2},
	} {
		t.Run(name, func(t *testing.T) {
			var clientLog, serverLog bytes.Buffer
			s := setup{client: c.client}
			s.client.KeyLog = &clientLog
			s.client.RekeyAfterTime = time.Second
			s.server = wiresocket.ServerConfig{KeyLog: &serverLog, AES: true, PresharedKey: c.client.PresharedKey, PostQuantum: pqPreferred}
			var handshakes int
			s.run(t, func(_ *testing.T, p *pair) {
				for range 3 {
					p.transfer(1, 100)
					time.Sleep(700 * time.Millisecond)
				}
				synctest.Wait()
				handshakes = int(p.listener.Stats().Handshakes)
			})
			if !c.client.V1Only {
				require.Greater(t, handshakes, 1)
			}
			var mirrored []string
			for line := range strings.Lines(clientLog.String()) {
				f := strings.Fields(line)
				require.Len(t, f, 7)
				mirrored = append(mirrored, strings.Join([]string{"WIRESOCKET_SESSION_1", c.terms, f[5], f[6], f[3], f[4]}, " "))
			}
			assert.Len(t, mirrored, handshakes*c.perHandshake)
			assert.Equal(t, mirrored, strings.Split(strings.TrimSpace(serverLog.String()), "\n"))
		})
	}
}

func TestAKeyLogThatFailsEndsNoConnection(t *testing.T) {
	r, w := io.Pipe()
	require.NoError(t, r.Close())
	s := setup{client: wiresocket.DialConfig{KeyLog: w}, server: wiresocket.ServerConfig{KeyLog: w}}
	s.run(t, func(_ *testing.T, p *pair) { p.transfer(1, 100) })
}
