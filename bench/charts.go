package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/wiresocket-go/stack/bench/internal/chart"
	"github.com/wiresocket-go/stack/bench/internal/host"
	"github.com/wiresocket-go/stack/bench/internal/trial"
)

// drawCharts writes each chart for which something was measured. One row is in both the
// headline and the lossy chart, so a run of the rows of one leaves the other alone.
func drawCharts(o options, rows []*row) error {
	lossy := chart.Chart{Title: "On a 100 Mbit/s link with 50 ms of round trip"}
	repair := chart.Chart{Title: "One-way delay of reliable events, with and without repair"}
	var costs []chart.Panel
	for _, r := range rows {
		switch {
		case strings.HasPrefix(r.name, repairPrefix):
			// The two delays stand abreast, and the costs follow them all.
			repair.Add(r.panel(trial.P99))
			repair.Add(r.panel(trial.P999))
			costs = append(costs, r.panel(trial.WireBytes))
		case r.spec.Lossy:
			for _, m := range r.metrics {
				if r.name != "priority" || m == trial.P95 {
					lossy.Add(r.panel(m))
				}
			}
		}
	}
	for _, p := range costs {
		repair.Add(p)
	}
	charts := map[string]chart.Chart{"repair": repair}
	if !o.lossy {
		charts["headline"] = headlineChart(rows)
	}
	if !listed(o.rows, "headline") {
		charts["lossy"] = lossy
	}
	if err := os.MkdirAll(o.svg, 0o755); err != nil {
		return err
	}
	for name, c := range charts {
		if len(c.Panels) == 0 {
			continue
		}
		c.Note = host.Describe()
		if err := os.WriteFile(filepath.Join(o.svg, name+".svg"), c.SVG(), 0o644); err != nil {
			return err
		}
	}
	return nil
}

func higherIsBetter(m trial.Metric) bool {
	return slices.Contains([]trial.Metric{trial.MBPerSecond, trial.Millions, trial.PerSecond, trial.Fairness}, m)
}

// direction returns what follows the unit of a panel.
func direction(m trial.Metric) string {
	if higherIsBetter(m) {
		return ", higher is better"
	}
	return ", lower is better"
}

func (r *row) panel(m trial.Metric) chart.Panel {
	p := chart.Panel{Title: r.title, Unit: string(m) + direction(m) + "; emulated link"}
	for _, e := range r.entries {
		if v, ok := e.median(m); ok {
			p.Bars = append(p.Bars, chart.Bar{Label: e.label(), Value: v, Ours: strings.HasPrefix(e.peer, "ours")})
		}
	}
	return p
}
