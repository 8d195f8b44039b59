package main

import (
	"encoding/json"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wiresocket"
)

func TestBenchOneWay(t *testing.T) {
	eachProfile(t, func(t *testing.T, profileFlag string, _ wiresocket.Profile) {
		url := command(t, "echo", loopback, profileFlag).url()
		for flag, want := range map[string]direction{"--one-way": toServer, "--reverse": fromServer} {
			var r benchResult
			out := command(t, "bench", url, flag, "-d20ms", "--size=3kB", "--json").succeeds()
			require.NoError(t, json.Unmarshal([]byte(out), &r))
			require.Equal(t, want.String(), r.Direction)
			require.Positive(t, r.Bytes)
			require.Zero(t, r.Bytes%3000)
			require.Positive(t, r.Sent)
		}
	})
	command(t, "bench", "--reverse", "--size=2MiB").fails(2, "at most 1MiB")
}

func TestBenchOneWayNamesAServerThatOnlyEchoes(t *testing.T) {
	t.Parallel()
	ln, err := wiresocket.Listen("127.0.0.1:0", wiresocket.ServerConfig{})
	require.NoError(t, err)
	job := command(t, "bench", ln.URL(), "--reverse", "-d5ms")
	conn, err := ln.Accept(t.Context())
	require.NoError(t, err)
	for e, err := conn.Recv(t.Context()); err == nil; e, err = conn.Recv(t.Context()) {
		_ = reliable(conn, e.Channel).Send(t.Context(), e) // the client may have given up
	}
	job.fails(1, "the server only echoes")
	require.NoError(t, ln.Close())
}

func TestBenchPrintsALineEachSecond(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		var bytes atomic.Uint64
		stop := printIntervals(&out, func() benchSample { return benchSample{bytes: bytes.Load()} })
		bytes.Store(5e6)
		time.Sleep(2500 * time.Millisecond)
		stop()
		require.Regexp(t, `^ +1 s +`+formatBytes(5e6)+`/s .*\n +2 s +`+formatBytes(0)+`/s .*\n$`, out.String())
	})
}

func FuzzBenchRequest(f *testing.F) {
	f.Add(benchRequest{fromServer, 1000}.event().Payload)
	f.Add(benchRequest{toServer, maxOneWaySize + 1}.event().Payload)
	f.Fuzz(func(t *testing.T, payload []byte) {
		if r, ok := parseBenchRequest(wiresocket.Event{Type: requestEvent, Channel: bulkChannel, Payload: payload}); ok {
			require.Equal(t, payload, r.event().Payload)
			require.LessOrEqual(t, r.size, maxOneWaySize)
		}
	})
}
