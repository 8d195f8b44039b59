package main

import (
	"io"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wiresocket"
)

// scrape fetches the metrics at the address that a server has logged.
func (j *job) scrape() string {
	j.t.Helper()
	j.logs("/metrics\n")
	url := regexp.MustCompile(`http://127\.0\.0\.1:\d+/metrics`).FindString(j.stderr.String())
	request, err := http.NewRequestWithContext(j.t.Context(), http.MethodGet, url, nil)
	require.NoError(j.t, err)
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	require.NoError(j.t, err)
	body, err := io.ReadAll(response.Body)
	require.NoError(j.t, err)
	require.NoError(j.t, response.Body.Close())
	require.Equal(j.t, http.StatusOK, response.StatusCode, string(body))
	return string(body)
}

func TestEchoAndServeHaveMetrics(t *testing.T) {
	t.Parallel()
	for _, args := range [][]string{{"echo", "--metrics=0"}, {"serve", "--metrics=127.0.0.1:0", "--anyone", newTarget(t).flag()}} {
		server := command(t, append(args, loopback)...)
		conn := dial(t, server.url(), wiresocket.DialConfig{})
		server.logs("connection opened")
		label := `listener="` + args[0] + `"} 1` + "\n"
		require.Contains(t, server.scrape(), "wiresocket_connections{"+label)
		require.NoError(t, conn.Close())
		eventually(t, func() bool {
			return strings.Contains(server.scrape(), `wiresocket_connections_ended_total{cause="closed_by_peer",`+label)
		})
		require.Contains(t, server.scrape(), "wiresocket_connections_opened_total{"+label)
		require.Contains(t, server.scrape(), "go_memstats_heap_inuse_bytes ")
	}
}

func TestABadOrBusyMetricsAddressFailsBeforeTheURL(t *testing.T) {
	t.Parallel()
	busy := newTarget(t).Addr().String()
	for _, server := range [][]string{{"echo", loopback}, {"serve", loopback, "--anyone", "--to", busy}} {
		for address, status := range map[string]int{"": 2, "nonsense": 2, "65536": 2, "127.0.0.1:http": 2, busy: 1} {
			j := command(t, append(server, "--metrics", address)...)
			j.fails(status, "--metrics")
			require.Empty(t, j.stdout.String())
		}
	}
	url := wiresocket.URL{Key: wiresocket.PublicKey{9}, Host: "127.0.0.1", Port: 9}.String()
	command(t, "echo", url, "--metrics=0").fails(2, "--metrics is for a server")
}
