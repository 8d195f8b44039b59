package main

import (
	"fmt"
	"time"

	"github.com/wiresocket-go/stack/bench/internal/chart"
	"github.com/wiresocket-go/stack/bench/internal/peer"
	"github.com/wiresocket-go/stack/bench/internal/trial"
)

const (
	baseRTT  = 50 // ms
	linkText = "100 Mbit/s, 50 ms round trip, 50 ms of queue, an MTU of 1,500 bytes, loss each way; the first 1.5 s are left out"

	// These are short, so that three runs of every row take about six minutes.
	warmup   = 1500 * time.Millisecond
	bulkTime = 2500 * time.Millisecond
)

func onLink(w trial.Work, loss int, d time.Duration) trial.Spec {
	return trial.Spec{Work: w, Options: peer.Options{Size: 16 << 10, Stream: true, Lossy: true},
		Link: fmt.Sprintf("-rate 100 -rtt %dms -queue 50 -mtu %d -loss %d", baseRTT, peer.LinkPacketSize, loss), Warmup: warmup, Duration: d}
}

func kcpWithWindow(packets int) *entry {
	return &entry{peer: "kcp", variant: "window " + chart.Number(float64(packets)), adjust: func(s *trial.Spec) { s.Window = packets }}
}

func lossRow(loss int, rate, wire float64, ours ...string) *row {
	// CUBIC and quic-go take every loss for congestion, and leave a lossy link almost idle.
	all := append(entries(ours...), &entry{peer: "ours-cubic", light: loss > 0}, &entry{peer: "quic", light: loss > 0}, &entry{peer: "kcp"})
	rivals := []string{"quic", "kcp"}
	if loss > 0 { // repair may need more than kcp-go's usual window, which otherwise fills the link and its queue
		wide := kcpWithWindow(2048)
		all = append(all, wide)
		rivals = append(rivals, wide.name())
	}
	r := &row{
		name: fmt.Sprint("loss", loss), title: fmt.Sprintf("Bulk at %d%% loss", loss), spec: onLink(trial.Flood, loss, bulkTime),
		entries: all,
		metrics: []trial.Metric{trial.MBPerSecond, trial.WireBytes},
		targets: []target{want("ours", trial.MBPerSecond, atLeast, rate), want("ours", trial.WireBytes, atMost, wire)},
	}
	r.targets = append(r.targets, want("ours", trial.MBPerSecond, atLeast, 1, rivals...))
	return r
}

func sharedLinkRow() *row {
	spec := onLink(trial.Flood, 0, bulkTime)
	spec.Conns = 8
	return &row{
		name: "flows8", title: "Eight flows on one link", spec: spec,
		// kcp-go has no congestion control, so its flows divide the window that suits one.
		entries: append(entries("ours", "ours-cubic", "quic"), kcpWithWindow(1024/spec.Conns)),
		metrics: []trial.Metric{trial.MBPerSecond, trial.QueueDrops, trial.Fairness},
		targets: []target{
			want("ours", trial.MBPerSecond, atLeast, 10.8), want("ours", trial.QueueDrops, atMost, 5), want("ours", trial.Fairness, atLeast, .9),
		},
	}
}

func lossyRows() []*row {
	loss1 := lossRow(1, 10.8, 1.12, "ours", "ours-v1")
	loss1.targets = append(loss1.targets, want("ours-v1", trial.MBPerSecond, atLeast, 5),
		want("tomtp", trial.MBPerSecond, atLeast, 8), want("iwp", trial.MBPerSecond, atLeast, 8))
	sparse := onLink(trial.Latency, 5, 10*time.Second)
	sparse.Size = 200
	sparse.Rate = 60
	sparse.Stream = false
	jitter := func(ms int) *entry {
		return &entry{peer: "ours", variant: fmt.Sprintf("±%d ms", ms), adjust: func(s *trial.Spec) { s.Link += fmt.Sprintf(" -jitter %dms", ms) }}
	}
	return []*row{lossRow(0, 11.2, 1.10, "ours"), loss1, lossRow(5, 10, 1.18, "ours"), sharedLinkRow(), {
		name: "latency", title: "60 events/s at 5% loss, one way", spec: sparse,
		entries: []*entry{{peer: "ours", light: true}, {peer: "quic", light: true}, {peer: "kcp", light: true}},
		metrics: []trial.Metric{trial.P99},
		targets: []target{want("ours", trial.P99, under, 1, "quic", "kcp")},
	}, {
		name: "priority", title: "Urgent ping beside bulk", spec: onLink(trial.Priority, 0, 5*time.Second),
		entries: entries("ours"),
		metrics: []trial.Metric{trial.P95, trial.MBPerSecond},
		targets: []target{want("ours", trial.P95, atMost, 1.5*baseRTT)},
	}, {
		name: "jitter", title: "Bulk with jitter", spec: onLink(trial.Flood, 0, bulkTime),
		entries: []*entry{{peer: "ours", variant: "clean"}, jitter(2), jitter(15)},
		metrics: []trial.Metric{trial.MBPerSecond, trial.Resent},
		targets: []target{
			want("ours ±2 ms", trial.MBPerSecond, atLeast, .85, "ours clean"), want("ours ±2 ms", trial.Resent, under, 5),
			want("ours ±15 ms", trial.MBPerSecond, atLeast, .85, "ours clean"), want("ours ±15 ms", trial.Resent, under, 5),
		},
	}}
}
