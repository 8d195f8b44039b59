package handshake

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/crypto"
)

func unmixedResult() Result {
	return Result{SendKey: crypto.Key{1}, RecvKey: crypto.Key{2}, Hash: [crypto.HashSize]byte{3}, RemoteIndex: 4, Payload: []byte{5}}
}

func TestMixChangesOnlyTheKeysAndTheHashOfACopy(t *testing.T) {
	r, secret := unmixedResult(), []byte("secret")
	mixed := r.Mix(true, secret, []byte("request"), []byte("reply"))
	assert.Equal(t, unmixedResult(), r)
	assert.Equal(t, "secret", string(secret))
	assert.Equal(t, r.RemoteIndex, mixed.RemoteIndex)
	assert.Equal(t, r.Payload, mixed.Payload)
	assert.NotEqual(t, r.Hash, mixed.Hash)
}

func TestMixedKeysDependOnEveryInput(t *testing.T) {
	r, otherSend, otherRecv, otherHash := unmixedResult(), unmixedResult(), unmixedResult(), unmixedResult()
	otherSend.SendKey[31]++
	otherRecv.RecvKey[31]++
	otherHash.Hash[31]++
	secret, request, reply := []byte("secret"), []byte("ab"), []byte("c")
	seen := map[crypto.Key]bool{r.SendKey: true, r.RecvKey: true}
	for name, mixed := range map[string]Result{
		"as it is":      r.Mix(true, secret, request, reply),
		"sending key":   otherSend.Mix(true, secret, request, reply),
		"receiving key": otherRecv.Mix(true, secret, request, reply),
		"hash":          otherHash.Mix(true, secret, request, reply),
		"role":          r.Mix(false, secret, request, reply),
		"secret":        r.Mix(true, []byte("secreT"), request, reply),
		"request":       r.Mix(true, secret, []byte("aB"), reply),
		"reply":         r.Mix(true, secret, request, []byte("C")),
		"order":         r.Mix(true, secret, reply, request),
		"boundary":      r.Mix(true, secret, []byte("a"), []byte("bc")),
	} {
		for _, key := range []crypto.Key{mixed.SendKey, mixed.RecvKey} {
			assert.False(t, seen[key], name)
			seen[key] = true
		}
	}
}

func FuzzMix(f *testing.F) {
	f.Add([]byte("secret"), []byte("request"), []byte("reply"))
	f.Add([]byte{}, []byte{}, []byte{0, 0, 0, 0})
	f.Fuzz(func(t *testing.T, secret, request, reply []byte) {
		initiator := unmixedResult()
		responder := Result{SendKey: initiator.RecvKey, RecvKey: initiator.SendKey, Hash: initiator.Hash}
		ours, theirs := initiator.Mix(true, secret, request, reply), responder.Mix(false, secret, request, reply)
		require.Equal(t, ours.SendKey, theirs.RecvKey)
		require.Equal(t, ours.RecvKey, theirs.SendKey)
		require.Equal(t, ours.Hash, theirs.Hash)
		require.NotEqual(t, ours.SendKey, ours.RecvKey)

		longer := initiator.Mix(true, slices.Concat(secret, []byte{0}), request, reply)
		require.NotEqual(t, ours.SendKey, longer.SendKey)
		require.Equal(t, ours.Hash, longer.Hash, "the hash is public, so the secret stays out of it")
		if len(reply) > 0 {
			moved := initiator.Mix(true, secret, slices.Concat(request, reply[:1]), reply[1:])
			require.NotEqual(t, ours.SendKey, moved.SendKey)
		}
	})
}
