package main

import (
	"crypto/rand"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestCopiesAFile(t *testing.T) {
	source, target := filepath.Join(t.TempDir(), "source"), filepath.Join(t.TempDir(), "copy")
	data := make([]byte, 5<<20)
	_, _ = rand.Read(data)
	require.NoError(t, os.WriteFile(source, data, 0o600))
	var out strings.Builder
	require.NoError(t, run(t.Context(), &out, source, target))
	assert.Contains(t, out.String(), "verified")
	assert.ErrorIs(t, run(t.Context(), &out, source, target), os.ErrExist)
	assert.ErrorIs(t, run(t.Context(), &out, source+"x", target), os.ErrNotExist)
}
