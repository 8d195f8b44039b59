package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/wiresocket-go/stack/wiresocket"
)

const connPrefix = "wiresocket_client_"

// NewConnCollector returns a collector for one dialled connection. Its metrics have name as
// their label "connection". It is meant for a program's few lasting connections, such as
// persistent ones, since each adds series of its own. It keeps its last counts after conn has ended.
func NewConnCollector(name string, conn *wiresocket.Conn) prometheus.Collector {
	return &connCollector{conn: conn, descs: newDescriptions(connPrefix, prometheus.Labels{"connection": name}, connFamilies(conn))}
}

type connCollector struct {
	conn  *wiresocket.Conn
	descs descriptions
}

func (c *connCollector) Describe(out chan<- *prometheus.Desc) { c.descs.describe(out) }

func (c *connCollector) Collect(out chan<- prometheus.Metric) {
	c.descs.collect(out, connFamilies(c.conn))
}

// connFamilies returns the counters and gauges of a connection, always in the same order.
func connFamilies(conn *wiresocket.Conn) []family {
	s, status := conn.Stats(), conn.Status()
	up := 0.0
	if conn.Err() == nil && !status.Interrupted {
		up = 1
	}
	traffic := trafficFamilies(&wiresocket.Totals{
		PacketsSent: s.PacketsSent, BytesSent: s.BytesSent, PacketsReceived: s.PacketsReceived, BytesReceived: s.BytesReceived,
		PacketsLost: s.PacketsLost, BytesLost: s.BytesLost, PacketsResent: s.PacketsResent, BytesResent: s.BytesResent,
		EventsDropped: s.EventsDropped, Rekeys: s.Rekeys, Moves: s.Moves,
	})
	return append(traffic,
		gauge("up", "1 if the connection is open and the peer answers, and 0 otherwise.", up),
		gauge("round_trip_seconds", "The smoothed round-trip time.", s.RTT.Seconds()),
		gauge("buffered_bytes", "Memory that the connection's buffers hold.", float64(s.Buffered)),
		counter("interruptions_total", "Times that the peer stopped answering.", status.Interruptions),
		counter("resets_total", "Times that the connection started afresh.", status.Resets),
		counterByCause("dropped_datagrams_total", "Arriving datagrams that were dropped, by cause.", causes{
			"malformed": s.Drops.Malformed, "forged": s.Drops.Forged, "replayed": s.Drops.Replayed, "no_room": s.Drops.NoRoom,
		}),
	)
}
