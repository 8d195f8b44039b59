//go:build unix

package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const toyLayer = `package layer

func Small(n int) bool { return n < 10 }

func Double(_ string, ns ...int) (sum int) {
next:
	for _, n := range ns {
		sum += 2 * n
		continue next
	}
	return
}

type Box[T any] struct{ full bool }

func (b *Box[T]) Fill() { b.full = true; b.full = true }

func Join(a, b string) string { return a + b }
`

// toySuite misses the boundary of Small, checks Double only in a live run, and never calls Fill.
const toySuite = `package main

import (
	"os"

	"toy/layer"
)

func main() {
	if len(os.Args) == 1 {
		os.Stdout.WriteString("small.json live/double")
	}
	for _, part := range os.Args[1:] {
		if part == "small.json" && (!layer.Small(9) || layer.Small(20)) || part == "live/double" && layer.Double("", 1, 2) != 6 {
			os.Exit(1)
		}
	}
}
`

func loadToy(t *testing.T) (dir string, mutants []*mutant) {
	t.Setenv("GOWORK", "off")
	dir = t.TempDir()
	require.NoError(t, os.CopyFS(dir, fstest.MapFS{
		"go.mod":         {Data: []byte("module toy\ngo 1.26\n")},
		"layer/layer.go": {Data: []byte(toyLayer)},
		"suite/main.go":  {Data: []byte(toySuite)},
	}))
	_, mutants, err := loadModule(t.Context(), dir, "toy/layer")
	require.NoError(t, err)
	return dir, mutants
}

func TestEachMutantGetsItsOutcome(t *testing.T) {
	dir, mutants := loadToy(t)
	all := draw("toy", mutants, 1, -1)
	got := map[string]outcome{}
	require.NoError(t, try(t.Context(), dir, "toy/suite", all.drawn, false, func(m *mutant) {
		got[strings.TrimPrefix(m.name, "toy/layer/layer.go ")] = m.outcome
	}))
	// Join's a - b does not compile, and neither does Double without its only use of n.
	assert.Equal(t, map[string]outcome{
		"Small: < to <= in n < 10":                    survived,
		"Small: < to >= in n < 10":                    caught,
		"Small: 10+1 in n < 10":                       survived,
		"Small: 10-1 in n < 10":                       caught,
		"Double: += to -= in sum += 2 * n":            caught,
		"Double: * to / in 2 * n":                     caught,
		"Double: 2+1 in 2 * n":                        caught,
		"Double: 2-1 in 2 * n":                        caught,
		"Double: continue to break in continue next":  caught,
		"Box.Fill: remove in b.full = true":           unreached,
		"Box.Fill: remove in b.full = true #2":        unreached,
		"Box.Fill: true to false in b.full = true":    unreached,
		"Box.Fill: true to false in b.full = true #2": unreached,
	}, got)

	text, err := os.ReadFile(filepath.Join(dir, "layer/layer.go"))
	require.NoError(t, err)
	assert.Equal(t, toyLayer, string(text))

	var table strings.Builder
	require.NoError(t, report(&table, []sample{all}, 53))
	assert.Regexp(t, `toy +0 +13 +7 +2 +4 +53%`, table.String())
	assert.EqualError(t, report(&table, []sample{all}, 54), "toy scores 53%, want 54%")
}

func TestASuiteThatFailsWithoutAMutantGivesNoScore(t *testing.T) {
	script := filepath.Join(t.TempDir(), "suite")
	require.NoError(t, os.WriteFile(script, []byte("#!/bin/sh\necho live/broken\n[ $# = 0 ]\n"), 0o700))
	_, _, err := baseline(t.Context(), script, false)
	require.ErrorContains(t, err, "live/broken fails without a mutant")
	_, _, err = baseline(t.Context(), script, true)
	assert.NoError(t, err, "only the vectors were asked for")
}

func TestARunIsLimitedInCPUTime(t *testing.T) {
	output, _, err := run(t.Context(), "sh", 0, 5*time.Second, []string{"-c", "ulimit -t"})
	require.NoError(t, err)
	assert.Equal(t, "6\n", output)
}

func TestSamplesAndSetAsides(t *testing.T) {
	_, mutants := loadToy(t)
	assert.Equal(t, draw("toy", mutants, 1, 5), draw("toy", mutants, 1, 5))
	assert.NotEqual(t, draw("toy", mutants, 1, 5), draw("toy", mutants, 2, 5))

	assert.ErrorContains(t, setAside("# Why.\ntoy/layer/layer.go Large", mutants), "line 2 names no mutant")
	assert.ErrorContains(t, setAside("# Why.\n\ntoy/layer/layer.go", mutants), "line 3 has no reason")

	require.NoError(t, setAside("# Why.\ntoy/layer/layer.go Box.Fill\ntoy/layer/layer.go Small: 10+1 in n < 10\n", mutants))
	assert.Equal(t, 5, draw("toy", mutants, 1, -1).aside)
	rest := draw("toy", mutants, 1, 8).drawn
	assert.Len(t, rest, 8)
	for _, m := range rest {
		assert.NotRegexp(t, `Fill|10\+1`, m.name)
	}

	require.NoError(t, setAside("# Why.\ntoy/layer/layer.go", mutants))
	assert.Empty(t, draw("toy", mutants, 1, 8).drawn)
}
