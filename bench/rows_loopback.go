package main

import (
	"slices"
	"time"

	"github.com/wiresocket-go/stack/bench/internal/peer"
	"github.com/wiresocket-go/stack/bench/internal/trial"
)

const oneClientKey = "one client key"

func onLoopback(w trial.Work, conns int, o peer.Options) trial.Spec {
	return trial.Spec{Work: w, Conns: conns, Options: o, Warmup: 300 * time.Millisecond, Duration: time.Second}
}

func loopbackRows() []*row {
	conns := func(variant string, n int) *entry {
		return &entry{peer: "ours", variant: variant, adjust: func(s *trial.Spec) { s.Conns = n }}
	}
	channels := func(variant string, n int) *entry {
		return &entry{peer: "ours", variant: variant, adjust: func(s *trial.Spec) { s.Channels = n }}
	}
	size := func(name, variant string, n int) *entry {
		return &entry{peer: name, variant: variant, adjust: func(s *trial.Spec) { s.Size = n }}
	}
	bulk, small := peer.Options{Size: 64 << 10, Stream: true}, peer.Options{Size: 64}
	events := onLoopback(trial.Flood, 1, peer.Options{Size: 64, Stream: true})
	events.Duration = 500 * time.Millisecond // millions of events
	pingPong := onLoopback(trial.PingPong, 1, small)
	pingPong.Duration = 500 * time.Millisecond // thousands of round trips
	clients := onLoopback(trial.Clients, 2000, small)
	clients.Warmup = 1200 * time.Millisecond // in its first second, quic-go costs several times as much
	manyBusy := onLoopback(trial.Flood, 1, bulk)
	manyBusy.Warmup = time.Second // so many senders take longer to fill their buffers
	manyIdle := onLoopback(trial.Idle, 0, peer.Options{Size: 64, Shared: true})
	manyIdle.Duration = 10 * time.Second // one keepalive interval
	return []*row{{
		name: "events", title: "64-byte reliable events", spec: events,
		entries: entries("ours", "quic", "kcp", "tls"),
		metrics: []trial.Metric{trial.Millions},
		targets: []target{want("ours", trial.Millions, atLeast, 4, "quic", "kcp")},
	}, {
		name: "unreliable", title: "64-byte unreliable events", spec: onLoopback(trial.Flood, 1, peer.Options{Size: 64, Stream: true, Unreliable: true}),
		entries: entries("ours", "quic"),
		metrics: []trial.Metric{trial.Millions, trial.Delivered},
		targets: []target{want("ours", trial.Millions, atLeast, 3, "quic")},
	}, {
		name: "pingpong", title: "Ping-pong, median", spec: pingPong,
		entries: entries("ours", "quic", "kcp", "tls", "udp"),
		metrics: []trial.Metric{trial.MedianRTT},
		targets: []target{want("ours", trial.MedianRTT, atMost, 1.5, "tls"), want("ours", trial.MedianRTT, atMost, .5, "quic")},
	}, {
		name: "handshakes", title: "Handshakes", spec: onLoopback(trial.Handshakes, 0, small),
		entries: slices.Concat([]*entry{{peer: "ours", variant: oneClientKey, adjust: func(s *trial.Spec) { s.OneKey = true }}},
			entries("ours", "quic", "tls"), []*entry{{peer: "limit", adjust: func(s *trial.Spec) { s.Work = trial.X25519 }}}),
		metrics: []trial.Metric{trial.PerSecond},
		targets: []target{
			want("ours one client key", trial.PerSecond, atLeast, 1.6, "quic"), want("ours one client key", trial.PerSecond, atLeast, 1, "tls"),
		},
	}, {
		name: "idle", title: "An idle server connection", spec: onLoopback(trial.Idle, 2000, small), runs: 1,
		entries: entries("ours", "quic", "kcp", "tls"),
		metrics: []trial.Metric{trial.KBPerConn, trial.Goroutines},
		// The bound on goroutines leaves room for the few that a listener starts on demand.
		targets: []target{want("ours", trial.Goroutines, under, .01)},
	}, {
		name: "clients", title: "Server of 2,000 clients at 20 echoes/s", spec: clients,
		entries: entries("ours", "quic", "kcp", "tls"),
		metrics: []trial.Metric{trial.CPUPerEcho, trial.PerSecond},
		targets: []target{want("ours", trial.CPUPerEcho, atMost, .35, "quic")},
	}, {
		name: "busy-growth", title: "Busy connections, together", spec: manyBusy,
		entries: []*entry{conns("1", 1), conns("100", 100)},
		metrics: []trial.Metric{trial.MBPerSecond},
		targets: []target{want("ours 100", trial.MBPerSecond, atLeast, .9, "ours 1")},
	}, {
		name: "channel-growth", title: "Busy channels of one connection, together", spec: manyBusy,
		entries: []*entry{channels("1", 1), channels("256", 256)},
		metrics: []trial.Metric{trial.MBPerSecond},
		targets: []target{want("ours 256", trial.MBPerSecond, atLeast, .9, "ours 1")},
	}, {
		name: "size-growth", title: "Large events", spec: onLoopback(trial.Transfer, 1, bulk),
		entries: []*entry{size("ours", "7 MB", 7e6), size("ours", "70 MB", 70e6)},
		metrics: []trial.Metric{trial.CPUPerGB, trial.MBPerSecond},
		targets: []target{want("ours 70 MB", trial.CPUPerGB, atMost, 1.5, "ours 7 MB")},
	}, {
		name: "idle-growth", title: "Many idle connections", spec: manyIdle, runs: 1,
		entries: []*entry{conns("10,000", 10_000), conns("100,000", 100_000)},
		metrics: []trial.Metric{trial.ServerCores, trial.CPUPerConn, trial.KBPerConn},
		targets: []target{
			want("ours 10,000", trial.KBPerConn, atMost, 4.096), // among fewer, the listener's own memory shows
			want("ours 100,000", trial.ServerCores, atMost, 10),
			want("ours 100,000", trial.KBPerConn, atMost, 4.096),
			want("ours 100,000", trial.CPUPerConn, atMost, 1.5, "ours 10,000"),
			want("ours 100,000", trial.KBPerConn, atMost, 1.5, "ours 10,000"),
		},
	}}
}
