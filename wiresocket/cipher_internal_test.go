package wiresocket

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestOnlyTheAutomaticChoiceDependsOnTheHardware(t *testing.T) {
	for _, hardware := range []bool{false, true} {
		assert.Equal(t, hardware, (&DialConfig{}).offersAES(hardware))
		assert.True(t, (&DialConfig{AES: true}).offersAES(hardware))
		assert.True(t, (&DialConfig{Cipher: CipherAES256GCM}).offersAES(hardware))
		assert.False(t, (&DialConfig{Cipher: CipherChaCha20Poly1305}).offersAES(hardware))
	}
}

func TestImpossibleCipherSettingsNameTheirField(t *testing.T) {
	for field, cfg := range map[string]ServerConfig{
		"Cipher": {Cipher: CipherAES256GCM + 1},
		"AES":    {Cipher: CipherChaCha20Poly1305, AES: true},
	} {
		_, _, err := cfg.settings()
		var bad *ConfigError
		require.ErrorAs(t, err, &bad)
		assert.Equal(t, field, bad.Field)
	}
}
