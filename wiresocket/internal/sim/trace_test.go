//go:build !race

package sim

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wire"
)

var traceDir = flag.String("traces", "", "write each seed's packet trace to this folder")

// trace adds a line for a datagram: the time in seconds, the direction, the size, the
// type, and the packet number if it has one.
func (r *run) trace(d simnet.Datagram, sender string) {
	if r.lines == nil {
		return
	}
	receiver := "client" // at any of its addresses
	switch d.To {
	case serverAddr:
		receiver = "server"
	case strayAddr:
		receiver = "stray"
	}
	typ, number := "-", "-"
	if len(d.Data) > 0 {
		typ = fmt.Sprint(d.Data[0])
	}
	if h, err := wire.ParseHeader(d.Data); err == nil {
		number = fmt.Sprint(h.Counter)
	}
	fmt.Fprintf(r.lines, "%d.%09d %s>%s %d %s %s\n", r.now/1e9, r.now%1e9, sender, receiver, len(d.Data), typ, number)
}

// simulateAndTrace runs a seed, and writes its trace to dir unless that is empty.
func simulateAndTrace(seed uint64, dir string) *run {
	if dir == "" {
		return simulate(seed, drawShape(seed), nil)
	}
	var lines strings.Builder
	r := simulate(seed, drawShape(seed), &lines)
	if err := os.MkdirAll(dir, 0o750); err != nil {
		r.failf("trace: %w", err)
	} else if err := os.WriteFile(tracePath(dir, seed), []byte(lines.String()), 0o600); err != nil {
		r.failf("trace: %w", err)
	}
	return r
}

func tracePath(dir string, seed uint64) string {
	return filepath.Join(dir, fmt.Sprintf("%05d.txt", seed))
}

func TestASeedRepeatsItself(t *testing.T) {
	dirs := [2]string{t.TempDir(), t.TempDir()}
	for seed := range uint64(10) {
		var runs [2]*run
		var traces [2]string
		for i, dir := range dirs {
			runs[i] = simulateAndTrace(seed, dir)
			trace, err := os.ReadFile(tracePath(dir, seed))
			require.NoError(t, err)
			traces[i] = string(trace)
		}
		require.Regexp(t, `^0\.0+ client>server \d+ 1 -\n`, traces[0], "seed %d begins with an init", seed)
		require.True(t, traces[0] == traces[1], "the traces of seed %d differ", seed)
		require.Equal(t, runs[0].traffic, runs[1].traffic, "seed %d", seed)
		require.Equal(t, runs[0].notes, runs[1].notes, "seed %d", seed)
	}
}
