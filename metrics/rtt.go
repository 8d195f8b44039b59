package metrics

import (
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/wiresocket-go/stack/wiresocket"
)

// rttSamples makes the histogram of round trips. A Prometheus histogram may only grow, so each scrape
// adds the open connections to those of all earlier scrapes. The listener keeps the ended ones.
type rttSamples struct {
	desc *prometheus.Desc

	mu      sync.Mutex
	atMost  map[time.Duration]uint64
	count   uint64
	seconds float64 // a Duration could overflow
}

func (r *rttSamples) init(labels prometheus.Labels) {
	const help = "Smoothed round-trip times: a sample of each open connection at each scrape, and of each connection at its end."
	r.desc = prometheus.NewDesc(listenerPrefix+"round_trip_seconds", help, nil, labels)
	r.atMost = make(map[time.Duration]uint64)
}

// sample adds the open connections of t, and returns the histogram.
func (r *rttSamples) sample(t *wiresocket.Totals) prometheus.Metric {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.count += t.OpenRTTs.Count
	r.seconds += t.OpenRTTs.Sum.Seconds()
	buckets := make(map[float64]uint64)
	for bound, count := range t.OpenRTTs.AtMost {
		r.atMost[bound] += count
		buckets[bound.Seconds()] = r.atMost[bound] + t.EndedRTTs.AtMost[bound]
	}
	return prometheus.MustNewConstHistogram(r.desc, r.count+t.EndedRTTs.Count, r.seconds+t.EndedRTTs.Sum.Seconds(), buckets)
}
