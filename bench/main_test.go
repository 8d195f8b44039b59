package main

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/bench/internal/host"
	"github.com/wiresocket-go/stack/bench/internal/trial"
)

// TestMain lets the test binary stand in for the command's child processes.
func TestMain(m *testing.M) {
	if len(os.Args) > 1 && listed("trial,relay", os.Args[1]) {
		main()
		return
	}
	m.Run()
}

func TestOneRowRuns(t *testing.T) {
	var out strings.Builder
	dir := t.TempDir()
	err := command(append(strings.Fields("-rows pingpong -peers ours,quic -runs 1 -d 20ms -markdown -svg"), dir), &out, io.Discard)
	if !host.Supported {
		require.ErrorContains(t, err, "needs Linux")
		return
	}
	require.NoError(t, err)
	assert.Regexp(t, `\| Wiresocket \| [\d.,]+ \|.*× quic-go \(at most 0.5\): (met|MISSED)`, out.String())
	assert.FileExists(t, filepath.Join(dir, "headline.svg"))
}

func TestVerdicts(t *testing.T) {
	const m = trial.MBPerSecond
	r := &row{entries: entries("ours", "quic", "kcp")}
	for i, runs := range [][]float64{{900, 6, 1}, {2}, {4}} {
		for _, v := range runs {
			r.entries[i].results = append(r.entries[i].results, trial.Result{m: v})
		}
	}
	for text, goal := range map[string]target{
		"1.50× kcp-go (at least 2): MISSED": want("ours", m, atLeast, 2, "quic", "kcp"),
		"3.00× quic-go (at most 3): met":    want("ours", m, atMost, 3, "kcp", "quic"),
		"under 6: MISSED":                   want("ours", m, under, 6),
		"at least 6: met":                   want("ours", m, atLeast, 6),
		"not judged":                        want("ours", m, atLeast, 1, "quic", "tls"),
	} {
		r.targets = []target{goal}
		assert.Equal(t, text, r.verdicts(r.entries[0], m))
	}
}

func TestTargetsNameWhatTheirRowMeasures(t *testing.T) {
	for _, r := range allRows() {
		for _, goal := range r.targets {
			assert.Contains(t, r.metrics, goal.metric, r.name)
			for _, name := range append([]string{goal.entry}, goal.against...) {
				e, _, _ := r.figure(name, goal.metric)
				assert.NotNil(t, e, "%s: %s", r.name, name)
			}
		}
	}
}

func TestBadFlags(t *testing.T) {
	for _, bad := range []string{"-rows bluk", "-peers ours,", "-runs -1", "extra"} {
		_, err := parse(strings.Fields(bad), io.Discard)
		assert.Error(t, err, bad)
	}
}

func TestStreamRowsRun(t *testing.T) {
	if !host.Supported {
		t.Skip("measuring needs Linux")
	}
	var out strings.Builder
	require.NoError(t, command(strings.Fields("-rows calls1,stream-bulk -runs 1 -d 200ms"), &out, io.Discard))
	assert.Regexp(t, `× quic-go \(at least 3\): (met|MISSED)`, out.String())
	assert.Regexp(t, `× Wiresocket, channel \(at least 1\): (met|MISSED)`, out.String())
}

func TestAMissingProgramIsSkippedAndNamed(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	var log strings.Builder
	rows := skipMissing(options{rows: "tunnel1"}.choose(), &log)
	require.Len(t, rows, 1)
	require.Len(t, rows[0].entries, 1)
	assert.Equal(t, "ours-tunnel", rows[0].entries[0].peer)
	assert.Contains(t, log.String(), "kcptun-server is not installed")
}
