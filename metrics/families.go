package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/wiresocket-go/stack/wiresocket"
)

const prefix = "wiresocket_"

// A family is a metric with its present value, or with a value for each cause.
type family struct {
	name, help string
	kind       prometheus.ValueType
	value      float64
	byCause    causes
}

type causes map[string]uint64

func (f *family) describe(labels prometheus.Labels) *prometheus.Desc {
	var variable []string
	if f.byCause != nil {
		variable = []string{"cause"}
	}
	return prometheus.NewDesc(prefix+f.name, f.help, variable, labels)
}

func gauge(name, help string, value int64) family {
	return family{name: name, help: help, kind: prometheus.GaugeValue, value: float64(value)}
}

func counter(name, help string, value uint64) family {
	return family{name: name, help: help, kind: prometheus.CounterValue, value: float64(value)}
}

func counterByCause(name, help string, values causes) family {
	return family{name: name, help: help, kind: prometheus.CounterValue, byCause: values}
}

// families returns all the counters and gauges, always in the same order.
func families(s *wiresocket.ListenerStats, t *wiresocket.Totals) []family {
	return []family{
		gauge("connections", "Connections that are open, whether accepted or not.", int64(s.Conns)),
		gauge("accept_queue_connections", "Connections that wait for the program to accept them.", int64(s.AcceptQueue)),
		gauge("unconfirmed_sessions", "Sessions that their clients have not used yet.", int64(s.Unconfirmed)),
		gauge("admitting_clients", "Clients that wait for a decision on their hello.", int64(s.Admitting)),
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
		counter("rekeys_total", "Times that a connection replaced its session keys.", t.Rekeys),
		counter("moves_total", "Times that a client's address changed.", t.Moves),

		counter("sent_packets_total", "Packets that connections sent.", t.PacketsSent),
		counter("sent_bytes_total", "Bytes of UDP payload that connections sent.", t.BytesSent),
		counter("received_packets_total", "Packets that connections received.", t.PacketsReceived),
		counter("received_bytes_total", "Bytes of UDP payload that connections received.", t.BytesReceived),
		counter("lost_packets_total", "Packets that connections sent and then declared lost.", t.PacketsLost),
		counter("lost_bytes_total", "Bytes in the packets that were declared lost.", t.BytesLost),
		counter("resent_packets_total", "Packets that carried reliable data again.", t.PacketsResent),
		counter("resent_bytes_total", "Bytes of reliable data that were sent again.", t.BytesResent),

		counterByCause("dropped_datagrams_total", "Arriving datagrams that were dropped, by cause.", causes{
			"malformed": s.Drops.Malformed, "forged": s.Drops.Forged, "replayed": s.Drops.Replayed, "no_room": s.Drops.NoRoom,
			"unknown_session": s.UnknownSession, "truncated": s.Socket.Truncated,
		}),
		counterByCause("unsent_datagrams_total", "Datagrams that could not be sent, by cause.", causes{
			"socket_error": s.Socket.SendErrors, "queue_full": s.Socket.SendsDropped,
		}),
		counter("dropped_events_total", "Unreliable events that found no room, or their channel closed.", t.EventsDropped),

		gauge("buffered_bytes", "Memory that the buffers of all connections hold.", s.Buffered),
		counter("memory_squeezes_total", "Times that a connection's credit was cut near the limit on memory.", s.MemorySqueezed),
		counter("memory_aborts_total", "Connections that were aborted at the limit on memory.", s.MemoryAborted),
	}
}
