package main

import (
	"fmt"
	"time"

	"github.com/wiresocket-go/stack/bench/internal/peer"
	"github.com/wiresocket-go/stack/bench/internal/trial"
)

const (
	repairPrefix   = "repair-"
	repairLinkText = "Link of the repair rows: 100 Mbit/s, 25 ms one way for events and 60 ms for frames, 50 ms of queue, an MTU of 1,500 bytes, " +
		"loss each way; the first 5 s are left out; wire bytes are those of both directions, with IP and UDP headers"

	// repairWarmup gives the sender time to measure the loss, which its repair follows.
	repairWarmup = 5 * time.Second
)

// A feed is a steady flow of reliable events, and the link that it crosses.
type feed struct {
	name, title string
	size, rate  int
	rtt, loss   int // ms and percent
}

func repairRows() (rows []*row) {
	for _, f := range []feed{
		{name: "events", title: "200 B, 60/s", size: 200, rate: 60, rtt: 50, loss: 5},
		{name: "frames", title: "14 KB, 40/s", size: 14_000, rate: 40, rtt: 120, loss: 4},
	} {
		bursts := f.row()
		bursts.name += "-bursts"
		bursts.title += " in bursts of 3"
		bursts.spec.Link += " -burst 3"
		rows = append(rows, f.row(), bursts)
	}
	return rows
}

func (f feed) row() *row {
	withRepair := func(s *trial.Spec) { s.Repair = true }
	ours := &entry{peer: "ours", variant: "repair", light: true, adjust: withRepair}
	plain := &entry{peer: "ours", light: true}
	kcp := &entry{peer: "kcp", variant: "FEC 10+3", light: true, adjust: withRepair}
	r := &row{
		name: repairPrefix + f.name, title: fmt.Sprintf("%s, %d%% loss", f.title, f.loss), onRequest: true, path: repairLinkText,
		spec: trial.Spec{
			Work: trial.Latency, Options: peer.Options{Size: f.size, Lossy: true}, Rate: f.rate,
			Link:   fmt.Sprintf("-rate 100 -rtt %dms -queue 50 -mtu %d -loss %d", f.rtt, peer.LinkPacketSize, f.loss),
			Warmup: repairWarmup, Duration: 30 * time.Second,
		},
		entries: []*entry{ours, plain, kcp},
		metrics: []trial.Metric{trial.P99, trial.P999, trial.WireBytes},
	}
	for _, m := range []trial.Metric{trial.P99, trial.P999} {
		r.targets = append(r.targets, want(ours.name(), m, under, 1, plain.name()), want(ours.name(), m, under, 1, kcp.name()))
	}
	return r
}
