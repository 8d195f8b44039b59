package main

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/wiresocket-go/stack/bench/internal/chart"
	"github.com/wiresocket-go/stack/bench/internal/peer"
	"github.com/wiresocket-go/stack/bench/internal/trial"
)

// A headline is one line of the table, and one panel of the chart, that the manual opens with.
type headline struct {
	row     string
	metric  trial.Metric
	title   string // if it is not the row's
	unit    string
	variant string // of our entry; a rival shows the best of its own
}

var headlinePeers = []string{"ours", "quic", "kcp", "tls"}

var headlines = []headline{
	{row: "bulk-1500", metric: trial.MBPerSecond, unit: "MB/s"},
	{row: "bulk-9000", metric: trial.MBPerSecond, unit: "MB/s"},
	{row: "bulk", metric: trial.MBPerSecond, unit: "MB/s"},
	{row: "loss1", metric: trial.MBPerSecond, title: "Bulk, 100 Mbit/s link with 1% loss", unit: "MB/s"},
	{row: "bulk-1500", metric: trial.CPUPerGB, unit: "CPU seconds per GB"},
	{row: "events", metric: trial.Millions, unit: "millions a second"},
	{row: "pingpong", metric: trial.MedianRTT, title: "Ping-pong", unit: "µs per round trip"},
	{row: "handshakes", metric: trial.PerSecond, unit: "per second", variant: oneClientKey},
	{row: "clients", metric: trial.CPUPerEcho, title: "2,000 clients", unit: "server's CPU µs per echo"},
	{row: "idle", metric: trial.KBPerConn, title: "An idle connection", unit: "server's KB"},
}

func (h headline) shows(e *entry) bool {
	return slices.Contains(headlinePeers, e.peer) && (e.peer != "ours" || e.variant == h.variant)
}

// headlineEntries returns the entries that a headline shows, and those that their targets name.
func (r *row) headlineEntries() []*entry {
	var names []string
	for _, h := range headlines {
		for _, e := range r.entries {
			if h.row == r.name && h.shows(e) {
				names = append(names, e.name())
			}
		}
	}
	for _, t := range r.targets {
		if slices.Contains(names, t.entry) {
			names = append(names, t.against...)
		}
	}
	return slices.DeleteFunc(slices.Clone(r.entries), func(e *entry) bool { return !slices.Contains(names, e.name()) })
}

// best returns the best of some figures, of which there must be one.
func best(m trial.Metric, figures []float64) float64 {
	if higherIsBetter(m) {
		return slices.Max(figures)
	}
	return slices.Min(figures)
}

// bars returns a bar for each transport that was measured, and marks the best.
func (h headline) bars(r *row) (bars []chart.Bar) {
	var all []float64
	for _, name := range headlinePeers {
		var medians []float64
		for _, e := range r.entries {
			if v, ok := e.median(h.metric); ok && e.peer == name && h.shows(e) {
				medians = append(medians, v)
			}
		}
		if len(medians) > 0 {
			p, _ := peer.Find(name)
			bars = append(bars, chart.Bar{Label: p.Label, Value: best(h.metric, medians), Ours: name == "ours"})
			all = append(all, medians...)
		}
	}
	for i, b := range bars {
		bars[i].Best = len(bars) > 1 && chart.Number(b.Value) == chart.Number(best(h.metric, all))
	}
	return bars
}

// eachHeadline calls f for each headline that has figures among the rows.
func eachHeadline(rows []*row, f func(h headline, title string, bars []chart.Bar)) {
	for _, h := range headlines {
		i := slices.IndexFunc(rows, func(r *row) bool { return r.name == h.row })
		if i < 0 {
			continue
		}
		if bars := h.bars(rows[i]); len(bars) > 0 {
			f(h, cmp.Or(h.title, rows[i].title), bars)
		}
	}
}

func headlineChart(rows []*row) chart.Chart {
	c := chart.Chart{Title: "Wiresocket beside other Go transports (the best of each is bold)"}
	eachHeadline(rows, func(h headline, title string, bars []chart.Bar) {
		c.Add(chart.Panel{Title: title, Unit: h.unit + direction(h.metric), Bars: bars})
	})
	return c
}

// headlineTable returns the cells of a Markdown table, in which the best of each line is bold.
// The first line is the heading.
func headlineTable(rows []*row) [][]string {
	heading := []string{"Work"}
	for _, name := range headlinePeers {
		p, _ := peer.Find(name)
		heading = append(heading, p.Label)
	}
	table := [][]string{heading}
	eachHeadline(rows, func(h headline, title string, bars []chart.Bar) {
		line := slices.Repeat([]string{"–"}, len(heading))
		line[0] = fmt.Sprintf("%s (%s)", title, h.unit)
		for _, b := range bars {
			cell := chart.Number(b.Value)
			if b.Best {
				cell = "**" + cell + "**"
			}
			line[slices.Index(heading, b.Label)] = cell
		}
		table = append(table, line)
	})
	return table
}
