package main

import (
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wiresocket"
)

func TestBench(t *testing.T) {
	eachProfile(t, func(t *testing.T, flag string, profile wiresocket.Profile) {
		var r benchResult
		out := command(t, "bench", command(t, "echo", loopback, flag).url(), "-d20ms", "--size=3kB", "--json").succeeds()
		require.NoError(t, json.Unmarshal([]byte(out), &r))
		require.Equal(t, profile, r.Profile)
		require.Positive(t, r.RoundTrips)
		require.Positive(t, r.Bytes)
		require.Zero(t, r.Bytes%3000)
		require.Contains(t, command(t, "bench", "-d20ms", flag).succeeds(), "profile "+profile)
	})
}

func TestBenchChecksItsEchoes(t *testing.T) {
	t.Parallel()
	ln, err := wiresocket.Listen("127.0.0.1:0", wiresocket.ServerConfig{})
	require.NoError(t, err)
	defer ln.Close() //nolint:errcheck // the test is over
	job := command(t, "bench", ln.URL())
	conn, err := ln.Accept(t.Context())
	require.NoError(t, err)
	require.NoError(t, reliable(conn, latencyChannel).Send(t.Context(), wiresocket.Event{Payload: []byte("not an echo")}))
	job.fails(1, "event 0 came back changed")
	command(t, "bench", "--size=7").fails(2, "--size")
}

func TestBenchNoticesLostAndChangedEchoes(t *testing.T) {
	t.Parallel()
	for why, spoil := range map[string]func(e *wiresocket.Event) (keep bool){
		"only 0 of": func(e *wiresocket.Event) bool { return e.Channel != bulkChannel || e.Type == lastEvent },
		"event 0 came back changed or": func(e *wiresocket.Event) bool {
			if e.Channel == latencyChannel {
				e.Payload[latencySize-1]++
			}
			return true
		},
		"event 0 came back changed or out of turn": func(e *wiresocket.Event) bool {
			e.Type = lastEvent
			return true
		},
	} {
		ln, err := wiresocket.Listen("127.0.0.1:0", wiresocket.ServerConfig{})
		require.NoError(t, err)
		job := command(t, "bench", ln.URL(), "-d5ms")
		conn, err := ln.Accept(t.Context())
		require.NoError(t, err)
		for e, err := conn.Recv(t.Context()); err == nil; e, err = conn.Recv(t.Context()) {
			if spoil(&e) {
				_ = reliable(conn, e.Channel).Send(t.Context(), e) // the client may have given up
			}
		}
		job.fails(1, why)
		require.NoError(t, ln.Close())
	}
}
