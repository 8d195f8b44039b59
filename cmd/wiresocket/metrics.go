package main

import (
	"errors"
	"fmt"
	"log"
	"net"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/spf13/cobra"
	"golang.org/x/net/netutil"

	"github.com/wiresocket-go/stack/metrics"
	"github.com/wiresocket-go/stack/wiresocket"
)

// Limits on scrapers, so that they cannot use up the server's descriptors or processors.
const (
	maxScraperConns = 64
	maxScrapes      = 4
	scraperTimeout  = 10 * time.Second
)

func (o *options) addMetricsFlag(cmd *cobra.Command) {
	cmd.Flags().Var(&o.metricsAddress, "metrics", "serve Prometheus metrics over HTTP on `ADDR`: PORT or :PORT for loopback, or HOST:PORT")
}

// announce starts the server of --metrics, if that is set, and then prints the URL of ln.
// Unless it fails, the caller must call stop.
func (o *options) announce(cmd *cobra.Command, ln *wiresocket.Listener) (stop func(), err error) {
	if o.metricsAddress == "" {
		return func() {}, printLine(cmd.OutOrStdout(), ln.URL())
	}
	address, err := loopbackByDefault("--metrics", o.metricsAddress)
	if err != nil {
		return nil, err
	}
	scrapers, err := new(net.ListenConfig).Listen(cmd.Context(), "tcp", string(address))
	if err != nil {
		return nil, fmt.Errorf("--metrics: %w", err)
	}
	stop = o.serveMetrics(scrapers, metrics.NewListenerCollector(cmd.Name(), ln))
	if err := printLine(cmd.OutOrStdout(), ln.URL()); err != nil {
		stop()
		return nil, err
	}
	o.log.printf("metrics at http://%s/metrics", scrapers.Addr())
	return stop, nil
}

// serveMetrics answers scrapers with the metrics of collector, the Go runtime and the process.
func (o *options) serveMetrics(scrapers net.Listener, collector prometheus.Collector) (stop func()) {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector)
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(
		prometheus.Gatherers{registry, prometheus.DefaultGatherer}, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes}))
	server := &http.Server{
		Handler: mux, ReadTimeout: scraperTimeout, WriteTimeout: scraperTimeout, MaxHeaderBytes: 16 << 10,
		ErrorLog: log.New(metricsErrors{&o.log}, "", 0),
	}
	done := make(chan struct{})
	go func() {
		defer close(done)
		if err := server.Serve(netutil.LimitListener(scrapers, maxScraperConns)); !errors.Is(err, http.ErrServerClosed) {
			o.log.failure(fmt.Errorf("--metrics: %w", err))
		}
	}()
	return func() {
		_ = server.Close() // a scrape that is cut short is tried again
		<-done
	}
}

// metricsErrors passes the complaints of the HTTP server to the command's log.
type metricsErrors struct{ log *commandLog }

func (m metricsErrors) Write(line []byte) (int, error) {
	m.log.failure(fmt.Errorf("--metrics: %s", line))
	return len(line), nil
}
