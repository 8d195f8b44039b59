//go:build interop

package main

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestPromtoolAcceptsTheMetrics(t *testing.T) {
	server := command(t, "echo", loopback, "--metrics=0")
	command(t, "ping", server.url(), "--count=1").succeeds()
	text := server.scrape()
	require.Contains(t, text, "wiresocket_round_trip_seconds_bucket{")
	promtool := exec.CommandContext(t.Context(), "promtool", "check", "metrics")
	promtool.Stdin = strings.NewReader(text)
	complaints, err := promtool.CombinedOutput()
	require.NoError(t, err, string(complaints))
	require.Empty(t, string(complaints))
}
