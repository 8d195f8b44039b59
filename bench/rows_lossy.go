package main

import (
	"fmt"
	"time"

	"github.com/wiresocket-go/stack/bench/internal/peer"
	"github.com/wiresocket-go/stack/bench/internal/trial"
)

const (
	baseRTT  = 50 // ms
	linkText = "100 Mbit/s, 50 ms round trip, 50 ms of queue, loss each way; the first 2 s are left out"
)

func onLink(w trial.Work, loss int, d time.Duration) trial.Spec {
	return trial.Spec{Work: w, Options: peer.Options{Size: 16 << 10, Stream: true, Lossy: true},
		Link: fmt.Sprintf("-rate 100 -rtt %dms -queue 50 -loss %d", baseRTT, loss), Warmup: 2 * time.Second, Duration: d}
}

func lossRow(loss int, rate, wire float64, peers ...string) *row {
	return &row{
		name: fmt.Sprint("loss", loss), title: fmt.Sprintf("Bulk at %d%% loss", loss), spec: onLink(trial.Flood, loss, 6*time.Second), runs: 1,
		// Which window suits kcp-go depends on the loss, so it gets both.
		entries: append(entries(peers...), &entry{peer: "kcp", variant: "window 2,048", adjust: func(s *trial.Spec) { s.Window = 2048 }}),
		metrics: []trial.Metric{trial.MBPerSecond, trial.WireBytes},
		targets: []target{want("ours", trial.MBPerSecond, atLeast, rate), want("ours", trial.WireBytes, atMost, wire)},
	}
}

func lossyRows() []*row {
	loss1 := lossRow(1, 10.8, 1.12, "ours", "ours-v1", "quic", "kcp")
	loss1.targets = append(loss1.targets, want("ours-v1", trial.MBPerSecond, atLeast, 5),
		want("tomtp", trial.MBPerSecond, atLeast, 8), want("iwp", trial.MBPerSecond, atLeast, 8))
	sparse := onLink(trial.Latency, 5, 30*time.Second)
	sparse.Size = 200
	sparse.Stream = false
	jitter := func(ms int) *entry {
		return &entry{peer: "ours", variant: fmt.Sprintf("±%d ms", ms), adjust: func(s *trial.Spec) { s.Link += fmt.Sprintf(" -jitter %dms", ms) }}
	}
	return []*row{lossRow(0, 11.2, 1.10, "ours", "quic", "kcp"), loss1, lossRow(5, 10, 1.18, "ours", "quic", "kcp"), {
		name: "latency", title: "60 events/s at 5% loss, one way", spec: sparse, runs: 1, together: true,
		entries: entries("ours", "quic", "kcp"),
		metrics: []trial.Metric{trial.P99},
		targets: []target{want("ours", trial.P99, under, 1, "quic", "kcp")},
	}, {
		name: "priority", title: "Urgent ping beside bulk", spec: onLink(trial.Priority, 0, 10*time.Second), runs: 3,
		entries: entries("ours"),
		metrics: []trial.Metric{trial.P95, trial.MBPerSecond},
		targets: []target{want("ours", trial.P95, atMost, 1.5*baseRTT)},
	}, {
		name: "jitter", title: "Bulk with jitter", spec: onLink(trial.Flood, 0, 6*time.Second), runs: 1,
		entries: []*entry{{peer: "ours", variant: "clean"}, jitter(2), jitter(15)},
		metrics: []trial.Metric{trial.MBPerSecond, trial.Resent},
		targets: []target{
			want("ours ±2 ms", trial.MBPerSecond, atLeast, .85, "ours clean"), want("ours ±2 ms", trial.Resent, under, 5),
			want("ours ±15 ms", trial.MBPerSecond, atLeast, .85, "ours clean"), want("ours ±15 ms", trial.Resent, under, 5),
		},
	}}
}
