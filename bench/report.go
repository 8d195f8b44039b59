package main

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/wiresocket-go/stack/bench/internal/chart"
	"github.com/wiresocket-go/stack/bench/internal/host"
	"github.com/wiresocket-go/stack/bench/internal/peer"
	"github.com/wiresocket-go/stack/bench/internal/trial"
)

// maxOtherCores is how many cores other processes may use before figures are in doubt.
const maxOtherCores = .15

func report(out io.Writer, rows []*row, markdown bool) error {
	table := [][]string{{"Work", "Transport", "Median", "Range", "Target"}}
	for _, r := range rows {
		table = append(table, r.lines()...)
	}
	if markdown {
		if summary := headlineTable(rows); len(summary) > 1 {
			printMarkdown(out, summary, "---", "--:", "--:", "--:", "--:")
			fmt.Fprintln(out)
		}
		printMarkdown(out, table, "---", "---", "--:", "--:", "---")
	} else {
		w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
		for _, line := range table {
			fmt.Fprintln(w, strings.Join(line, "\t"))
		}
		if err := w.Flush(); err != nil {
			return err
		}
	}
	_, err := fmt.Fprintf(out, "\n- %s\n", strings.Join(notes(rows), "\n- "))
	return err
}

func printMarkdown(out io.Writer, table [][]string, alignments ...string) {
	for _, line := range slices.Insert(table, 1, alignments) {
		fmt.Fprintf(out, "| %s |\n", strings.Join(line, " | "))
	}
}

func (r *row) lines() (lines [][]string) {
	for _, m := range r.metrics {
		title := fmt.Sprintf("%s (%s)", r.title, m)
		for _, e := range r.entries {
			median, spread := "failed", ""
			if v, ok := e.median(m); ok {
				median = chart.Number(v)
			}
			if all := e.values(m); len(all) > 1 {
				spread = chart.Number(slices.Min(all)) + "–" + chart.Number(slices.Max(all))
			}
			lines = append(lines, []string{title, e.label(), median, spread, r.verdicts(e, m)})
			title = ""
		}
	}
	return lines
}

func (r *row) verdicts(e *entry, m trial.Metric) string {
	var all []string
	for _, t := range r.targets {
		if t.entry != e.name() || t.metric != m {
			continue
		}
		switch text, met, judged := r.judge(t); {
		case !judged:
			all = append(all, "not judged")
		case met:
			all = append(all, text+": met")
		default:
			all = append(all, text+": MISSED")
		}
	}
	return strings.Join(all, "; ")
}

// notes lists the hardware, the settings, and the rows that were disturbed.
func notes(rows []*row) []string {
	all := []string{"Hardware: " + host.Describe(),
		fmt.Sprintf("Rows that name no path run on loopback. UDP sockets ask for %d MiB buffers. MB are decimal and count payload.", host.SocketBuffer>>20)}
	add := func(note string) {
		if !slices.Contains(all, note) {
			all = append(all, note)
		}
	}
	var disturbed []string
	for _, r := range rows {
		if r.spec.Lossy {
			add(cmp.Or(r.path, "Link: "+linkText))
		} else if r.path != "" {
			add(r.path)
		}
		worst := 0.0
		for _, e := range r.entries {
			p, _ := peer.Find(e.peer)
			add(p.Label + ": " + p.Settings)
			worst = slices.Max(append(e.values(trial.OtherCores), worst))
		}
		if worst > maxOtherCores {
			disturbed = append(disturbed, fmt.Sprintf("%s (%.2f)", r.name, worst))
		}
	}
	if disturbed != nil {
		add("WARNING: other processes kept cores busy during " + strings.Join(disturbed, ", "))
	}
	return all
}
