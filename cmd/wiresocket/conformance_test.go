package main

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/conformance/live"
	"github.com/wiresocket-go/stack/wiresocket"
)

func TestExportedVectorsReplay(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "new", "vectors")
	require.Contains(t, command(t, "conformance", "--export", dir).succeeds(), "written, 0 already there")
	require.Equal(t, command(t, "conformance").succeeds(), command(t, "conformance", "--vectors", dir).succeeds())
	require.Contains(t, command(t, "conformance", "--export", dir, "--json").succeeds(), `"written":0,`)

	edited, removed := filepath.Join(dir, "x25519.json"), filepath.Join(dir, "packet.json")
	data, err := os.ReadFile(edited)
	require.NoError(t, err)
	data[0] = ' '
	require.NoError(t, os.WriteFile(edited, data, 0o600))
	require.NoError(t, os.Remove(removed))
	command(t, "conformance", "--export", dir).fails(1, "x25519.json differs")
	after, err := os.ReadFile(edited)
	require.NoError(t, err)
	require.Equal(t, data, after)
	require.NoFileExists(t, removed)
	command(t, "conformance", "--export", edited).fails(1, "cannot create")
}

func TestConformanceUsage(t *testing.T) {
	key, err := wiresocket.GenerateKey()
	require.NoError(t, err)
	url := "wiresocket://" + key.Public().String() + "@127.0.0.1:0" // port 0 cannot be dialled
	for line, want := range map[string]string{
		"conformance nonsense":                   "bad URL",
		"conformance URL --listen :0":            "a URL goes with none",
		"conformance URL --export x":             "a URL goes with none",
		"conformance --export x --vectors x":     "none of the others",
		"conformance --strict":                   "--strict needs",
		"conformance --listen 9000":              "not HOST:PORT",
		"conformance --listen :0 --timeout=0s":   "--timeout is 0s",
		"echo URL --listen :0":                   "neither",
		"conformance URL --exec x":               "a URL goes with none",
		"conformance --exec x --listen :0":       "none of the others",
		"conformance --exec x --key k":           "--key needs",
		"conformance --exec x --timeout=0s":      "--timeout is 0s",
		"conformance --exec 'x":                  "quote",
		"conformance --export x --junit y":       "--junit goes with neither",
		"conformance --junit y --report ./y":     "the same file",
		"conformance --run (":                    "--run: error parsing",
		"conformance --run nonesuch":             "matches no case",
		"conformance URL --run ^init_format$":    "no check",
		"conformance --listen :0 --run bad_mac1": "no check",
		"echo nonsense":                          "bad URL",
	} {
		command(t, strings.Fields(strings.Replace(line, "URL", url, 1))...).fails(2, want)
	}
}

// A whole run takes many seconds of real time, so package live makes those on a
// simulated network. These stop after the first check.

func TestConformanceGradesAServer(t *testing.T) {
	t.Parallel()
	key := filepath.Join(t.TempDir(), "key")
	url := command(t, "echo", loopback, "--allow", tempFile(t, command(t, "keygen", "-o", key).succeeds())).url()

	admitted := command(t, "conformance", url, "--key", key)
	<-admitted.stdout.line
	admitted.interrupt()
	require.Equal(t, 1, admitted.status())
	require.Regexp(t, `(?s)^PASS +handshake +§4.2 +required\n.*\nNot checked:\n.*not run: .*0 failed, \d+ not run\n$`, admitted.stdout.String())

	refused := command(t, "conformance", url, "--timeout=100ms", "--json")
	require.Equal(t, 1, refused.status())
	var report live.Report
	require.NoError(t, json.Unmarshal([]byte(refused.stdout.String()), &report))
	require.Len(t, report.Results, 1)
	require.Equal(t, live.Fail, report.Results[0].Verdict)
	require.Contains(t, refused.stderr.String(), "no answer in 100ms")
}

func TestConformanceListensForAClient(t *testing.T) {
	t.Parallel()
	key := filepath.Join(t.TempDir(), "key")
	public := strings.TrimSpace(command(t, "keygen", "-o", key).succeeds())
	j := command(t, "conformance", loopback, "--key", key, "--timeout=100ms")
	require.Contains(t, j.url(), public)
	require.Equal(t, 1, j.status())
	require.Contains(t, j.stdout.String(), "\nFAIL  init_format")
	require.Contains(t, j.stderr.String(), "no client dialled")
}

func TestEchoDialsOut(t *testing.T) {
	eachProfile(t, func(t *testing.T, flag string, _ wiresocket.Profile) {
		ln, err := wiresocket.Listen("127.0.0.1:0", wiresocket.ServerConfig{})
		require.NoError(t, err)
		client := command(t, "echo", ln.URL(), flag)
		conn, err := ln.Accept(t.Context())
		require.NoError(t, err)
		requireEcho(t, conn.Channel(0))
		requireEcho(t, reliable(conn, 5))
		require.NoError(t, conn.Close())
		client.succeeds()
		require.NoError(t, ln.Close())
	})
}

// A failsOnce loses its second write, which follows the URL.
type failsOnce struct{ writes int }

func (w *failsOnce) Write(p []byte) (int, error) {
	w.writes++
	if w.writes == 2 {
		return 0, errors.New("disk full")
	}
	return len(p), nil
}

func TestALostLineOfAGradeIsReported(t *testing.T) {
	start(t, nil, new(failsOnce), "conformance", loopback, "--timeout=10ms").fails(1, "disk full")
}

func TestAnInterruptedExportStops(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	dir := t.TempDir()
	require.Equal(t, 1, run(ctx, []string{"conformance", "--export", dir}, nil, io.Discard, io.Discard))
	entries, err := os.ReadDir(dir)
	require.NoError(t, err)
	require.Empty(t, entries)
}
