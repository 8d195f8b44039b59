package main

import (
	"crypto/sha256"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestFilesArriveWhole(t *testing.T) {
	name := filepath.Join(t.TempDir(), "file")
	assert.ErrorIs(t, run(name, io.Discard), os.ErrNotExist)
	assert.Error(t, run(t.TempDir(), io.Discard))
	for _, size := range []int{0, 65527, 3 << 20} {
		data := make([]byte, size)
		_, _ = rand.NewChaCha8([32]byte{}).Read(data)
		require.NoError(t, os.WriteFile(name, data, 0o600))
		var report strings.Builder
		require.NoError(t, run(name, &report))
		assert.Contains(t, report.String(), fmt.Sprintf("%x", sha256.Sum256(data)))
	}
}
