package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/wiresocket-go/stack/wiresocket"
)

const listenerPrefix = "wiresocket_"

// NewListenerCollector returns a collector for ln and all its connections. Its metrics have
// name as their label "listener", so collectors with different names can share a registry.
//
// It does nothing between scrapes. A scrape visits each open connection once.
func NewListenerCollector(name string, ln *wiresocket.Listener) prometheus.Collector {
	labels := prometheus.Labels{"listener": name}
	families := listenerFamilies(new(wiresocket.ListenerStats), new(wiresocket.Totals))
	c := &listenerCollector{listener: ln, descs: newDescriptions(listenerPrefix, labels, families)}
	c.rtts.init(labels)
	return c
}

type listenerCollector struct {
	listener *wiresocket.Listener
	descs    descriptions
	rtts     rttSamples
}

func (c *listenerCollector) Describe(out chan<- *prometheus.Desc) {
	c.descs.describe(out)
	out <- c.rtts.desc
}

func (c *listenerCollector) Collect(out chan<- prometheus.Metric) {
	stats, totals := c.listener.Stats(), c.listener.Totals()
	c.descs.collect(out, listenerFamilies(&stats, &totals))
	out <- c.rtts.sample(&totals)
}

// listenerFamilies returns the counters and gauges of a listener, always in the same order.
func listenerFamilies(s *wiresocket.ListenerStats, t *wiresocket.Totals) []family {
	return append(trafficFamilies(t),
		gauge("connections", "Connections that are open, whether accepted or not.", float64(s.Conns)),
		gauge("accept_queue_connections", "Connections that wait for the program to accept them.", float64(s.AcceptQueue)),
		gauge("unconfirmed_sessions", "Sessions that their clients have not used yet.", float64(s.Unconfirmed)),
		gauge("admitting_clients", "Clients that wait for a decision on their hello.", float64(s.Admitting)),
		counter("connections_opened_total", "Connections that were opened.", t.Opened),
		counterByCause("connections_ended_total", "Connections that have ended, by cause.", causes{
			"closed": t.Ended.Closed, "closed_by_peer": t.Ended.ClosedByPeer, "timeout": t.Ended.Timeout,
			"evicted": t.Ended.Evicted, "overloaded": t.Ended.Overloaded, "violation": t.Ended.Violation,
			"event_too_large": t.Ended.EventTooLarge, "packet_size": t.Ended.PacketSize, "other": t.Ended.Other,
		}),

		counter("handshakes_total", "Handshakes that were answered, rekeys included.", s.Handshakes),
		counterByCause("handshakes_refused_total", "Handshakes that got no connection, by cause.", causes{
			"clock_skew": s.Refused.ClockSkew, "unauthorized": s.Refused.Unauthorized, "not_accepting": s.Refused.NotAccepting,
			"queue_full": s.Refused.QueueFull, "source_limited": s.Refused.SourceLimited, "init_memory_full": s.Refused.InitMemoryFull,
			"accept_queue_full": s.Refused.AcceptQueueFull, "too_many_connections": s.Refused.TooManyConns,
			"not_admitted": s.Refused.NotAdmitted, "too_weak": s.Refused.TooWeak,
		}),
		counter("cookies_sent_total", "Cookies that were sent under load, in place of an answer to a handshake.", s.CookiesSent),
		counter("unconfirmed_sessions_evicted_total", "Unused sessions that were ended to make room for others.", s.UnconfirmedEvicted),

		counterByCause("dropped_datagrams_total", "Arriving datagrams that were dropped, by cause.", causes{
			"malformed": s.Drops.Malformed, "forged": s.Drops.Forged, "replayed": s.Drops.Replayed, "no_room": s.Drops.NoRoom,
			"unknown_session": s.UnknownSession, "truncated": s.Socket.Truncated,
		}),
		counterByCause("unsent_datagrams_total", "Datagrams that could not be sent, by cause.", causes{
			"socket_error": s.Socket.SendErrors, "queue_full": s.Socket.SendsDropped,
		}),

		gauge("buffered_bytes", "Memory that the buffers of all connections hold.", float64(s.Buffered)),
		counter("memory_squeezes_total", "Times that a connection's credit was cut near the limit on memory.", s.MemorySqueezed),
		counter("memory_aborts_total", "Connections that were aborted at the limit on memory.", s.MemoryAborted),
	)
}
