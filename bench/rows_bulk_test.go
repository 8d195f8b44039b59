package main

import (
	"io"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/bench/internal/host"
	"github.com/wiresocket-go/stack/bench/internal/peer"
	"github.com/wiresocket-go/stack/bench/internal/trial"
)

func TestBulkRunsBetweenNamespaces(t *testing.T) {
	if err := trial.CheckNamespaces(); err != nil {
		require.NotEqual(t, "true", os.Getenv("CI"), "CI needs network namespaces: %v", err)
		t.Skip("network namespaces cannot be made:", err)
	}
	var out strings.Builder
	// The limit fails unless the path carries its packets, which fill the MTU.
	require.NoError(t, command(strings.Fields("-rows bulk-9000 -peers ours,limit -runs 1 -d 200ms"), &out, io.Discard))
	assert.Contains(t, out.String(), "Bulk, MTU 9,000 (MB/s)")
	assert.Contains(t, out.String(), vethText)
}

func TestWithoutNamespacesBulkRunsOnLoopbackAndSaysSo(t *testing.T) {
	if !host.Supported {
		t.Skip("measuring needs Linux")
	}
	t.Setenv("PATH", t.TempDir()) // so there is no iproute2
	var out, log strings.Builder
	require.NoError(t, command(strings.Fields("-rows bulk-1500 -peers ours -runs 1 -d 200ms -markdown"), &out, &log))
	assert.Contains(t, log.String(), "network namespaces cannot be made")
	assert.Contains(t, out.String(), "network namespaces cannot be made")
	assert.Regexp(t, `\| Bulk, MTU 1,500, on loopback \(MB/s\) \| [\d.,]+ \|`, out.String())
	assert.NotContains(t, out.String(), vethText)
}

func TestAFloodRunsOnEveryChannel(t *testing.T) {
	if !host.Supported {
		t.Skip("measuring needs Linux")
	}
	spec := onLoopback(trial.Flood, 1, peer.Options{Size: 1024, Stream: true, Channels: 256})
	spec.Peer, spec.Duration = "ours", 200*time.Millisecond
	result, err := trial.Run(spec) // it fails unless each channel's messages all arrive in order
	require.NoError(t, err)
	assert.Positive(t, result[trial.MBPerSecond])
}
