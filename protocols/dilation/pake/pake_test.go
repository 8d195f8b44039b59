package pake

import (
	"math/rand/v2"
	"testing"

	"filippo.io/edwards25519"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func start(t testing.TB, code, appID string, seed byte) *Exchange {
	e, err := Start(code, appID, rand.NewChaCha8([32]byte{seed}))
	require.NoError(t, err)
	return e
}

func TestKeysAgreeOnlyForOneCodeAndApplication(t *testing.T) {
	agree := func(code, appID string) bool {
		a, b := start(t, "4-caf\u00e9", "app", 1), start(t, code, appID, 2)
		keyA, err := a.Finish(b.Message())
		require.NoError(t, err)
		keyB, err := b.Finish(a.Message())
		require.NoError(t, err)
		return keyA == keyB
	}
	assert.True(t, agree("4-cafe\u0301", "app"), "the same in NFC")
	assert.False(t, agree("4-cafe", "app"))
	assert.False(t, agree("4-caf\u00e9", "other"))
}

func TestBadMessagesAreRefusedAndUseUpTheExchange(t *testing.T) {
	good := start(t, "4-a", "app", 2).Message()
	point := func(y byte) []byte { return append([]byte{symmetric, y}, make([]byte, 31)...) }
	small, err := new(edwards25519.Point).SetBytes(point(0)[1:])
	require.NoError(t, err)
	for name, message := range map[string][]byte{
		"short":         good[:32],
		"asymmetric":    append([]byte{'A'}, good[1:]...),
		"off the curve": point(2),
		"the identity":  point(1),
		"of order 4":    point(0),
		"of order 4L":   append([]byte{symmetric}, new(edwards25519.Point).Add(small, blind).Bytes()...),
		"our own":       start(t, "4-a", "app", 1).Message(),
	} {
		e := start(t, "4-a", "app", 1)
		_, err := e.Finish(message)
		assert.Error(t, err, name)
		_, err = e.Finish(good)
		assert.ErrorContains(t, err, "over", name)
	}
}

func FuzzFinish(f *testing.F) {
	f.Add(start(f, "4-a", "app", 2).Message())
	f.Fuzz(func(t *testing.T, message []byte) {
		key, err := start(t, "4-a", "app", 1).Finish(message)
		require.Equal(t, err != nil, key == Key{})
	})
}

func FuzzOpen(f *testing.F) {
	key := Key{1}
	genuine := key.Seal("side", "version", [24]byte{2}, []byte("{}"))
	f.Add("side", "version", genuine)
	f.Add("sid", "eversion", genuine)
	f.Fuzz(func(t *testing.T, side, phase string, body []byte) {
		_, err := key.Open(side, phase, body)
		require.Equal(t, side == "side" && phase == "version" && string(body) == string(genuine), err == nil)
	})
}
