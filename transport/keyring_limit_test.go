package transport

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/crypto"
)

// The test sets the count of sealed packets, since sealing 2^23 would take seconds.
func TestAKeyringFollowsTheLimitsOfGCM(t *testing.T) {
	s, _ := pair(crypto.AES256GCM, true)
	var k Keyring
	k.Init(KeyringConfig{})
	k.Install(0, s)
	stateAfter := func(sealed uint64) KeyState {
		s.sealed = sealed - 1
		_, err := k.Seal(time.Second, make([]byte, 1, 64), 0)
		require.NoError(t, err)
		return k.State()
	}
	assert.Equal(t, KeyState{DueAt: Never}, stateAfter(1<<22-1))
	assert.Equal(t, KeyState{DueAt: time.Second}, stateAfter(1<<22))
	assert.Equal(t, KeyState{DueAt: time.Second, NearLimit: true}, stateAfter(7<<20))
	stateAfter(1 << 23)
	_, err := k.Seal(time.Second, make([]byte, 1, 64), 0)
	assert.ErrorIs(t, err, ErrExhausted)
}
