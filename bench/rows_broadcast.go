package main

import (
	"time"

	"github.com/wiresocket-go/stack/bench/internal/peer"
	"github.com/wiresocket-go/stack/bench/internal/trial"
)

func broadcastRows() []*row {
	spec := onLoopback(trial.Broadcast, 1000, peer.Options{Size: 200, Unreliable: true})
	spec.Warmup = time.Second
	spec.Duration = 2 * time.Second
	return []*row{{
		name: "broadcast", title: "A 200-byte snapshot to 1,000 clients, 30 a second", spec: spec,
		entries: entries("ours", "quic"),
		metrics: []trial.Metric{trial.CPUPerDatagram, trial.PerSecond},
		targets: []target{want("ours", trial.CPUPerDatagram, atMost, .25, "quic")},
	}}
}
