package main

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestChartDrawsATableAndKeepsTheFileOnBadInput(t *testing.T) {
	path := filepath.Join(t.TempDir(), "paths.svg")
	draw := func(table string) error {
		return chartCommand([]string{"-o", path}, strings.NewReader(table), io.Discard)
	}
	require.NoError(t, draw("row\tmetric with unit\tdefault\tcubic\r\nLoss <5%\tshare\t0.86\t0.043\n\nFade\tms\t0\t120\n"))
	for table, why := range map[string]string{
		"":                         "no rows",
		"a b 1 2":                  "line 1: it has 1 columns",
		"a\tb\t1\t2\na\tb\t1\tx\n": `line 2: "x"`,
		"a\tb\tNaN\t2":             `"NaN"`,
		"a\tb\t-1\t2":              `"-1"`,
	} {
		require.ErrorContains(t, draw(table), why)
	}
	svg, err := os.ReadFile(path)
	require.NoError(t, err)
	assert.Regexp(t, `(?s)Loss &lt;5%.*>Default<.*>0\.86<.*>CUBIC<.*>0\.04<.*Fade.*>120<`, string(svg))
}

func FuzzParsePanel(f *testing.F) {
	f.Add("a\tb\t1\t2e3")
	f.Fuzz(func(t *testing.T, line string) {
		if p, err := parsePanel(line); err == nil {
			require.Len(t, p.Bars, 2)
			require.GreaterOrEqual(t, min(p.Bars[0].Value, p.Bars[1].Value), 0.0)
		}
	})
}
