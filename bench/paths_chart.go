package main

import (
	"bufio"
	"errors"
	"flag"
	"fmt"
	"io"
	"math"
	"os"
	"strconv"
	"strings"

	"github.com/wiresocket-go/stack/bench/internal/chart"
)

// chartCommand draws a table that compares the two congestion controllers. It writes
// nothing unless the whole table is valid.
func chartCommand(args []string, in io.Reader, log io.Writer) error {
	var c chart.Chart
	f := flag.NewFlagSet("chart", flag.ContinueOnError)
	f.SetOutput(log)
	path := f.String("o", "docs/charts/paths.svg", "the file to write")
	f.StringVar(&c.Title, "title", "The default controller beside CUBIC", "the chart's title")
	f.StringVar(&c.Note, "note", "Simulated links, in virtual time", "the line under the chart")
	if err := f.Parse(args); err != nil {
		return err
	}
	if f.NArg() > 0 {
		return fmt.Errorf("chart: unexpected argument %q; the table comes on standard input", f.Arg(0))
	}
	lines := bufio.NewScanner(in)
	for number := 1; lines.Scan(); number++ {
		line := strings.TrimSpace(lines.Text())
		isHeading := len(c.Panels) == 0 && strings.HasSuffix(strings.ToLower(line), "\tdefault\tcubic")
		if line == "" || isHeading {
			continue
		}
		panel, err := parsePanel(line)
		if err != nil {
			return fmt.Errorf("chart: line %d: %w", number, err)
		}
		c.Add(panel)
	}
	if err := lines.Err(); err != nil {
		return fmt.Errorf("chart: %w", err)
	}
	if len(c.Panels) == 0 {
		return errors.New("chart: the table on standard input has no rows")
	}
	return os.WriteFile(*path, c.SVG(), 0o644)
}

// parsePanel reads one row of the table.
func parsePanel(line string) (chart.Panel, error) {
	fields := strings.Split(line, "\t")
	if len(fields) != 4 {
		return chart.Panel{}, fmt.Errorf("it has %d columns, and needs four with tabs between: row, metric with unit, default, cubic", len(fields))
	}
	p := chart.Panel{Title: fields[0], Unit: fields[1], Bars: []chart.Bar{{Label: "Default", Ours: true}, {Label: "CUBIC"}}}
	for i, text := range fields[2:] {
		value, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
		if err != nil || value < 0 || math.IsNaN(value) || math.IsInf(value, 0) {
			return chart.Panel{}, fmt.Errorf("%q is not a number from zero up", text)
		}
		p.Bars[i].Value = value
	}
	return p, nil
}
