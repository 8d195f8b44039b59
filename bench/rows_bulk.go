package main

import (
	"fmt"
	"io"
	"slices"

	"github.com/wiresocket-go/stack/bench/internal/chart"
	"github.com/wiresocket-go/stack/bench/internal/peer"
	"github.com/wiresocket-go/stack/bench/internal/trial"
)

const vethText = "A row with an MTU runs between two network namespaces, over a veth pair whose offloads are at the kernel's defaults for every transport."

func bulkRow(name, title string, o peer.Options, targets ...target) *row {
	o.Size = 64 << 10
	o.Stream = true
	limit := &entry{peer: "limit", adjust: func(s *trial.Spec) { s.Size = peer.LimitSize(s.Options) }}
	return &row{
		name: name, title: title, spec: onLoopback(trial.Flood, 1, o),
		entries: append(entries("ours", "quic", "kcp", "tls"), limit),
		metrics: []trial.Metric{trial.MBPerSecond, trial.CPUPerGB},
		targets: targets,
	}
}

func vethRow(mtu int, targets ...target) *row {
	r := bulkRow(fmt.Sprint("bulk-", mtu), "Bulk, MTU "+chart.Number(float64(mtu)), peer.Options{MTU: mtu}, targets...)
	r.path = vethText
	r.entries = append(r.entries, entries("tls-gathered")...)
	return r
}

func bulkRows() []*row {
	aboveTLS := want("ours", trial.MBPerSecond, atLeast, 1.1, "tls")
	small := bulkRow("bulk-1232", "Bulk, 1,232-byte packets", peer.Options{PacketCap: 1232, ChaCha: true},
		want("ours", trial.MBPerSecond, atLeast, 2, "quic", "kcp"),
		want("ours", trial.MBPerSecond, atLeast, .65, "limit"),
		want("ours", trial.CPUPerGB, atMost, .5, "quic"),
		want("ours-v1", trial.MBPerSecond, atLeast, 1.5, "quic"),
		want("tomtp", trial.MBPerSecond, atLeast, .5, "quic"),
		want("iwp", trial.MBPerSecond, atLeast, .5, "quic"))
	small.entries = slices.Insert(small.entries, 1, &entry{peer: "ours-v1"})
	small.path = "With 1,232-byte packets, Wiresocket, kcp-go and the limit use ChaCha20-Poly1305. Go's TLS cannot be told a cipher, and TCP keeps its own segment size."
	loopback := bulkRow("bulk", "Bulk, loopback", peer.Options{}, aboveTLS)
	loopback.entries = slices.Insert(loopback.entries, 1, &entry{peer: "ours-lend"})
	return []*row{
		vethRow(1500,
			want("ours", trial.MBPerSecond, atLeast, 4, "quic"),
			want("ours", trial.MBPerSecond, atLeast, .85, "tls"),
			want("ours", trial.MBPerSecond, atLeast, .75, "limit"),
			want("ours", trial.CPUPerGB, atMost, .25, "quic")),
		vethRow(9000, aboveTLS),
		loopback,
		small,
	}
}

// fallBackToLoopback moves the rows that need network namespaces to loopback if none can be
// made, and says so. Their UDP packets keep the size that the MTU would allow.
func fallBackToLoopback(rows []*row, log io.Writer) {
	rows = slices.DeleteFunc(slices.Clone(rows), func(r *row) bool { return r.spec.MTU == 0 })
	if len(rows) == 0 {
		return
	}
	err := trial.CheckNamespaces()
	if err == nil {
		return
	}
	warning := fmt.Sprintf("WARNING: network namespaces cannot be made, which takes root and iproute2 (%v). "+
		"The rows with an MTU run on loopback, where UDP packets keep to that MTU and TCP's segments do not.", err)
	fmt.Fprintln(log, warning)
	for _, r := range rows {
		r.spec.PacketCap = r.spec.MTU - peer.Headers
		r.spec.MTU = 0
		r.title += ", on loopback"
		r.path = warning
	}
}
