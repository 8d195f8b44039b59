package main

import (
	"io"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/bench/internal/host"
	"github.com/wiresocket-go/stack/bench/internal/trial"
)

func TestARepairRowIsMeasuredAndDrawn(t *testing.T) {
	if !host.Supported {
		t.Skip("measuring needs Linux")
	}
	o := options{rows: "repair-frames-bursts", runs: 1, duration: 200 * time.Millisecond}
	rows := o.choose()
	require.Len(t, rows, 1)
	r := rows[0]
	r.spec.Warmup = 0
	r.spec.Link += " -rtt 2ms"
	require.NoError(t, r.run(o, io.Discard))

	_, wire, _ := r.figure("kcp FEC 10+3", trial.WireBytes)
	assert.Greater(t, wire, 1.3, "three packets of parity for ten")

	dir := t.TempDir()
	require.NoError(t, drawCharts(options{svg: dir}, rows))
	svg, err := os.ReadFile(filepath.Join(dir, "repair.svg"))
	require.NoError(t, err)
	for _, text := range []string{"Wiresocket, repair", "kcp-go, FEC 10+3", string(trial.P999), string(trial.WireBytes)} {
		assert.Contains(t, string(svg), text)
	}
	assert.NoFileExists(t, filepath.Join(dir, "lossy.svg"), "that chart is of another link")
}
