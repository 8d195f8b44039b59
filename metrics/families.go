package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/wiresocket-go/stack/wiresocket"
)

// A family is a metric with its present value, or with a value for each cause.
type family struct {
	name, help string
	kind       prometheus.ValueType
	value      float64
	byCause    causes
}

type causes map[string]uint64

func gauge(name, help string, value float64) family {
	return family{name: name, help: help, kind: prometheus.GaugeValue, value: value}
}

func counter(name, help string, value uint64) family {
	return family{name: name, help: help, kind: prometheus.CounterValue, value: float64(value)}
}

func counterByCause(name, help string, values causes) family {
	return family{name: name, help: help, kind: prometheus.CounterValue, byCause: values}
}

// trafficFamilies returns the counters that listeners and single connections both have.
func trafficFamilies(t *wiresocket.Totals) []family {
	return []family{
		counter("rekeys_total", "Times that a connection replaced its session keys.", t.Rekeys),
		counter("moves_total", "Times that the peer's address changed.", t.Moves),
		counter("sent_packets_total", "Packets that connections sent.", t.PacketsSent),
		counter("sent_bytes_total", "Bytes of UDP payload that connections sent.", t.BytesSent),
		counter("received_packets_total", "Packets that connections received.", t.PacketsReceived),
		counter("received_bytes_total", "Bytes of UDP payload that connections received.", t.BytesReceived),
		counter("lost_packets_total", "Packets that connections sent and then declared lost.", t.PacketsLost),
		counter("lost_bytes_total", "Bytes in the packets that were declared lost.", t.BytesLost),
		counter("resent_packets_total", "Packets that carried reliable data again.", t.PacketsResent),
		counter("resent_bytes_total", "Bytes of reliable data that were sent again.", t.BytesResent),
		counter("dropped_events_total", "Unreliable events that found no room, or their channel closed.", t.EventsDropped),
	}
}

// descriptions has the description of each of a collector's families, in their order.
type descriptions []*prometheus.Desc

func newDescriptions(prefix string, labels prometheus.Labels, families []family) (descs descriptions) {
	for _, f := range families {
		var variable []string
		if f.byCause != nil {
			variable = []string{"cause"}
		}
		descs = append(descs, prometheus.NewDesc(prefix+f.name, f.help, variable, labels))
	}
	return descs
}

func (descs descriptions) describe(out chan<- *prometheus.Desc) {
	for _, desc := range descs {
		out <- desc
	}
}

func (descs descriptions) collect(out chan<- prometheus.Metric, families []family) {
	for i, f := range families {
		if f.byCause == nil {
			out <- prometheus.MustNewConstMetric(descs[i], f.kind, f.value)
		}
		for cause, count := range f.byCause {
			out <- prometheus.MustNewConstMetric(descs[i], f.kind, float64(count), cause)
		}
	}
}
