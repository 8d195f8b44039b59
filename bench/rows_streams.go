package main

import (
	"fmt"

	"github.com/wiresocket-go/stack/bench/internal/chart"
	"github.com/wiresocket-go/stack/bench/internal/peer"
	"github.com/wiresocket-go/stack/bench/internal/trial"
)

func callsRow(name, title string, atOnce int) *row {
	spec := onLoopback(trial.Calls, 1, peer.Options{Size: 64, Calls: true})
	spec.Callers = atOnce
	return &row{
		name: name, title: title, spec: spec,
		entries: entries("ours", "quic"),
		metrics: []trial.Metric{trial.PerSecond, trial.CPUPerCall},
		targets: []target{want("ours", trial.PerSecond, atLeast, 3, "quic")},
	}
}

func kcptun(mode string, window int) *entry {
	return &entry{peer: "kcptun", variant: mode + ", window " + chart.Number(float64(window)), adjust: func(s *trial.Spec) {
		s.Mode = mode
		s.Window = window
	}}
}

// tunnelRow holds our tunnel against the best of kcptun's settings, in each metric.
func tunnelRow(name, title string, spec trial.Spec, settings ...*entry) *row {
	r := &row{name: name, title: title, spec: spec, entries: append(entries("ours-tunnel"), settings...)}
	var rivals []string
	for _, e := range settings {
		rivals = append(rivals, e.name())
	}
	r.metrics = []trial.Metric{trial.MBPerSecond, trial.CPUPerGB}
	r.targets = []target{want("ours-tunnel", trial.MBPerSecond, atLeast, 1, rivals...)}
	if spec.Lossy { // it is the relay that counts bytes
		r.metrics = []trial.Metric{trial.MBPerSecond, trial.WireBytes}
		r.targets = append(r.targets, want("ours-tunnel", trial.WireBytes, atMost, 1, rivals...))
	}
	return r
}

func streamRows() []*row {
	bulk := onLoopback(trial.Flood, 1, peer.Options{Size: 64 << 10, Stream: true})
	rows := []*row{
		callsRow("calls1", "Calls with a stream each, 1 at a time", 1),
		callsRow("calls1000", "Calls with a stream each, 1,000 at a time", 1000),
		{
			name: "stream-bulk", title: "Bulk on a stream and on a channel", spec: bulk,
			entries: []*entry{{peer: "ours-stream"}, {peer: "ours", variant: "channel"}},
			metrics: []trial.Metric{trial.MBPerSecond, trial.CPUPerGB},
			targets: []target{want("ours-stream", trial.MBPerSecond, atLeast, 1, "ours channel")},
		},
		tunnelRow("tunnel", "TCP through a tunnel", bulk, kcptun("fast3", 256), kcptun("fast3", 1024), kcptun("fast3", 2048)),
	}
	for _, loss := range []int{0, 1, 5} {
		title := fmt.Sprintf("TCP through a tunnel at %d%% loss", loss)
		// A small window and slow timers spend the fewest bytes. Repair needs a wide window for the highest rate.
		rows = append(rows, tunnelRow(fmt.Sprint("tunnel", loss), title, onLink(trial.Flood, loss, bulkTime),
			kcptun("normal", 512), kcptun("fast", 1024), kcptun("fast3", 1024), kcptun("fast3", 2048)))
	}
	return rows
}
