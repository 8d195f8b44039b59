package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/wiresocket-go/stack/wiresocket"
)

// NewCollector returns a collector for ln. Its metrics have name as their label "listener",
// so collectors with different names can share a registry.
//
// It does nothing between scrapes. A scrape visits each open connection once.
func NewCollector(name string, ln *wiresocket.Listener) prometheus.Collector {
	labels := prometheus.Labels{"listener": name}
	c := &collector{listener: ln}
	for _, f := range families(new(wiresocket.ListenerStats), new(wiresocket.Totals)) {
		c.descs = append(c.descs, f.describe(labels))
	}
	c.rtts.init(labels)
	return c
}

type collector struct {
	listener *wiresocket.Listener
	descs    []*prometheus.Desc // in the order of families
	rtts     rttSamples
}

func (c *collector) Describe(out chan<- *prometheus.Desc) {
	for _, desc := range c.descs {
		out <- desc
	}
	out <- c.rtts.desc
}

func (c *collector) Collect(out chan<- prometheus.Metric) {
	stats, totals := c.listener.Stats(), c.listener.Totals()
	for i, f := range families(&stats, &totals) {
		if f.byCause == nil {
			out <- prometheus.MustNewConstMetric(c.descs[i], f.kind, f.value)
		}
		for cause, count := range f.byCause {
			out <- prometheus.MustNewConstMetric(c.descs[i], f.kind, float64(count), cause)
		}
	}
	out <- c.rtts.sample(&totals)
}
