package crypto

import (
	"bytes"
	"io"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestAPresharedKeyIsReadFromEveryTextForm(t *testing.T) {
	raw := unhex(t, alicePrivate)
	generated, err := GeneratePresharedKey(bytes.NewReader(raw))
	require.NoError(t, err)
	for _, text := range append(textForms(raw), generated.Reveal()) {
		var key PresharedKey
		require.NoError(t, key.UnmarshalText([]byte(text)))
		err := key.UnmarshalText([]byte(text[:30]))
		require.Error(t, err)
		assert.NotContains(t, err.Error(), text[:8])
		assert.Equal(t, Key(raw), key.Key())
	}
}

func TestNoPresharedKeyDiffersFromAKeyOfZeros(t *testing.T) {
	none, err := GeneratePresharedKey(bytes.NewReader(make([]byte, KeySize-1)))
	require.ErrorIs(t, err, io.ErrUnexpectedEOF)
	assert.True(t, none.IsZero())
	assert.Empty(t, none.Reveal())
	assert.Zero(t, none.Key())
	assert.Equal(t, "PresharedKey(none)", none.String())
	assert.False(t, NewPresharedKey(Key{}).IsZero())

	random, err := GeneratePresharedKey(nil)
	require.NoError(t, err)
	assert.NotZero(t, random.Key())
}
