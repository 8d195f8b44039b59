package transport_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/transport"
)

func TestKeyLogLine(t *testing.T) {
	cfg := transport.Config{SendKey: crypto.Key{0xa1}, RecvKey: crypto.Key{0xb2}, LocalIndex: 0x1234, RemoteIndex: 0xfedcba98}
	zeros := strings.Repeat("00", 31)
	keys := " fedcba98 a1" + zeros + " 00001234 b2" + zeros + "\n"
	assert.Equal(t, "WIRESOCKET_SESSION_1 v1 ChaCha20-Poly1305"+keys, string(cfg.AppendKeyLog(nil)))

	cfg.AuthenticateHeader = true
	cfg.Cipher = crypto.AES256GCM
	assert.Equal(t, "#\nWIRESOCKET_SESSION_1 extended AES-256-GCM"+keys, string(cfg.AppendKeyLog([]byte("#\n"))))
}
