// Package metrics reports on a [wiresocket.Listener], or on a dialled [wiresocket.Conn], to Prometheus.
//
//	prometheus.MustRegister(metrics.NewListenerCollector("api", ln))
//
// Every metric's name begins with "wiresocket_". No label names a peer, so the number of
// series does not depend on the number of connections. No counter falls when a connection ends.
package metrics
