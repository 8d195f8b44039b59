package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/wiresocket-go/stack/bench/internal/chart"
	"github.com/wiresocket-go/stack/bench/internal/host"
	"github.com/wiresocket-go/stack/bench/internal/peer"
	"github.com/wiresocket-go/stack/bench/internal/trial"
)

// drawCharts writes each chart for which something was measured.
func drawCharts(dir string, rows []*row) error {
	headline := chart.Chart{Title: "Wiresocket beside other Go transports"}
	loopback := chart.Chart{Title: "On loopback"}
	lossy := chart.Chart{Title: "On a 100 Mbit/s link with 50 ms of round trip"}
	repair := chart.Chart{Title: "One-way delay of reliable events, with and without repair"}
	var costs []chart.Panel
	for _, r := range rows {
		if listed("bulk,events,pingpong,loss1", r.name) {
			headline.Add(r.withoutOtherProtocols().panel(r.metrics[0]))
		}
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
		case r.name == "bulk":
			loopback.Add(r.panel(trial.MBPerSecond))
			loopback.Add(r.panel(trial.CPUPerGB))
		case !strings.HasSuffix(r.name, "-growth"):
			loopback.Add(r.panel(r.metrics[0]))
		}
	}
	for _, p := range costs {
		repair.Add(p)
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	for name, c := range map[string]chart.Chart{"headline": headline, "loopback": loopback, "lossy": lossy, "repair": repair} {
		if len(c.Panels) == 0 {
			continue
		}
		c.Note = host.Describe()
		if err := os.WriteFile(filepath.Join(dir, name+".svg"), c.SVG(), 0o644); err != nil {
			return err
		}
	}
	return nil
}

// withoutOtherProtocols leaves out the other protocols that are built on our layers.
func (r *row) withoutOtherProtocols() *row {
	filtered := *r
	filtered.entries = slices.DeleteFunc(slices.Clone(r.entries), func(e *entry) bool {
		p, _ := peer.Find(e.peer)
		return slices.Contains(p.Joins, r.name)
	})
	return &filtered
}

func (r *row) panel(m trial.Metric) chart.Panel {
	p := chart.Panel{Title: r.title, Unit: string(m) + ", lower is better"}
	if slices.Contains([]trial.Metric{trial.MBPerSecond, trial.Millions, trial.PerSecond, trial.Fairness}, m) {
		p.Unit = string(m) + ", higher is better"
	}
	if r.spec.Lossy {
		p.Unit += "; emulated link"
	}
	for _, e := range r.entries {
		if v, ok := e.median(m); ok {
			p.Bars = append(p.Bars, chart.Bar{Label: e.label(), Value: v, Ours: strings.HasPrefix(e.peer, "ours")})
		}
	}
	return p
}
