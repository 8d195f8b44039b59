package main

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/bench/internal/trial"
)

// withFigures returns the chosen rows, in which each entry has its figure for every metric, or 1.
func withFigures(o options, figures map[string]float64) []*row {
	rows := o.choose()
	for _, r := range rows {
		for _, e := range r.entries {
			result := trial.Result{}
			for _, m := range r.metrics {
				result[m] = max(1, figures[e.name()])
			}
			e.results = []trial.Result{result}
		}
	}
	return rows
}

func TestTheHeadlineTableMarksWhoeverIsBest(t *testing.T) {
	figures := map[string]float64{"ours": 30, "ours one client key": 35, "quic": 20, "kcp": 10, "kcp window 2,048": 15, "tls": 40, "limit": 99}
	table := headlineTable(withFigures(options{rows: "headline"}, figures))
	require.Len(t, table, 1+10)
	assert.Equal(t, []string{"Work", "Wiresocket", "quic-go", "kcp-go", "TLS over TCP"}, table[0])
	assert.Contains(t, table, []string{"Bulk, MTU 1,500 (MB/s)", "30.0", "20.0", "10.0", "**40.0**"})
	assert.Contains(t, table, []string{"Ping-pong (µs per round trip)", "30.0", "20.0", "**10.0**", "40.0"})
	assert.Contains(t, table, []string{"Bulk, 100 Mbit/s link with 1% loss (MB/s)", "**30.0**", "20.0", "15.0", "–"})
	assert.Contains(t, table, []string{"Handshakes (per second)", "35.0", "20.0", "–", "**40.0**"})
}

func TestTheHeadlineRowsCanJudgeTheirTargets(t *testing.T) {
	for _, r := range withFigures(options{rows: "headline"}, nil) {
		for _, line := range r.lines() {
			assert.NotContains(t, line[len(line)-1], "not judged", r.name)
		}
		assert.False(t, slices.ContainsFunc(r.entries, func(e *entry) bool { return e.peer == "iwp" }), r.name)
	}
}

func TestARunDrawsOnlyItsOwnChart(t *testing.T) {
	for name, o := range map[string]options{"headline.svg": {rows: "headline"}, "lossy.svg": {lossy: true}} {
		o.svg = t.TempDir()
		require.NoError(t, drawCharts(o, withFigures(o, nil)))
		files, err := os.ReadDir(o.svg)
		require.NoError(t, err)
		assert.Len(t, files, 1)
		assert.FileExists(t, filepath.Join(o.svg, name))
	}
}
