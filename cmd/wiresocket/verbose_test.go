package main

import (
	"context"
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/spf13/cobra"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wiresocket"
)

func TestVerboseLogsAConnectionToItsEnd(t *testing.T) {
	t.Parallel()
	server := command(t, "echo", loopback, "--verbose")
	url := server.url()
	client := command(t, "ping", url, "--verbose", "--rekey-after=200ms", "--count=100000", "--interval=10ms")
	client.logs(`level=DEBUG msg="connection rekeyed" reason="the keys of one end were due"`)
	server.logs(`level=DEBUG msg="connection rekeyed" reason="the client made a new handshake"`)
	server.interrupt()
	require.Equal(t, url+"\n", server.succeeds())
	require.Equal(t, 1, client.status())
	require.Regexp(t, `(?s)msg="connection opened".*msg="connection closed" reason=`, server.stderr.String())
	require.Regexp(t, `(?s)msg="connection opened".*msg="connection closed" reason=.*\nwiresocket ping: `, client.stderr.String())
}

func TestAClientLogsOnlyWithVerbose(t *testing.T) {
	t.Parallel()
	url := command(t, "echo", loopback).url()
	for flag, records := range map[string]int{"--verbose=false": 0, "--verbose": 2} {
		ping := command(t, "ping", url, "--count=1", flag)
		ping.succeeds()
		require.Equal(t, records, strings.Count(ping.stderr.String(), "level=INFO"), ping.stderr.String())
	}
}

func TestServersLogArrivalsAndRefusalsByDefault(t *testing.T) {
	t.Parallel()
	for _, args := range [][]string{{"echo"}, {"receive", "-o", tempFile(t, "")}, {"serve", newTarget(t).flag()}} {
		keyFile := filepath.Join(t.TempDir(), "key")
		public := strings.TrimSpace(command(t, "keygen", "-o", keyFile).succeeds())
		key, err := wiresocket.ReadKeyFile(keyFile)
		require.NoError(t, err)
		server := command(t, append(args, loopback, "--allow", tempFile(t, public))...)
		url := server.url()

		stranger := command(t, "ping", url)
		server.logs(`level=WARN msg="key not allowed" peer=`)
		stranger.interrupt()
		conn := dial(t, url, wiresocket.DialConfig{Key: key})
		server.logs(`level=INFO msg="connection opened" profile=extended peer=` + public)
		conn.Abort(wiresocket.Reason{})
		server.interrupt()
		server.status()
		require.Equal(t, url+"\n", server.stdout.String())
		require.NotContains(t, server.stderr.String(), "connection closed")
	}
}

func TestAReceiverWhoseResultGoesToStandardErrorLogsNothingThere(t *testing.T) {
	t.Parallel()
	receiver := command(t, "receive", loopback, "-o", "-", "--json")
	command(t, "send", receiver.url(), tempFile(t, "data")).succeeds()
	require.Equal(t, "data", receiver.succeeds())
	require.Regexp(t, `^wiresocket://.*\n\{.*\}\n$`, receiver.stderr.String())
}

func TestTheLogCannotControlTheTerminal(t *testing.T) {
	t.Parallel()
	server := command(t, "echo", loopback, "--verbose")
	conn := dial(t, server.url(), wiresocket.DialConfig{})
	server.logs("connection opened")
	conn.Abort(wiresocket.Reason{Text: escapes})
	server.logs("[2J")
	requireHarmless(t, clientRecords.ReplaceAllString(server.stderr.String(), ""))
	require.Equal(t, 2, strings.Count(server.stderr.String(), "\n"))
}

// A blockedWriter takes nothing until it is released.
type blockedWriter struct {
	io.Writer
	released chan struct{}
}

func (w blockedWriter) Write(p []byte) (int, error) {
	<-w.released
	return w.Writer.Write(p)
}

func TestABlockedStandardErrorStallsNoServer(t *testing.T) {
	t.Parallel()
	j, stderr := newJob(t), blockedWriter{io.Discard, make(chan struct{})}
	defer close(stderr.released)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	status := make(chan int, 1)
	go func() {
		status <- run(ctx, []string{"echo", loopback, "--verbose", "--metrics=0"}, nil, &j.stdout, stderr)
	}()
	url := j.url()
	for range 3 {
		command(t, "ping", url, "--count=1").succeeds()
	}
	cancel()
	require.Zero(t, <-status)
}

func TestLinesThatFindTheQueueFullAreCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var text strings.Builder
		stderr := blockedWriter{&text, make(chan struct{})}
		log := commandLog{cmd: &cobra.Command{Use: "test"}}
		log.cmd.SetErr(stderr)
		log.printf("first")
		synctest.Wait()
		var writers sync.WaitGroup
		for i := range maxLogLines + 7 {
			writers.Go(func() { log.failure(fmt.Errorf("line %d", i)) })
		}
		writers.Wait()
		close(stderr.released)
		log.flush()
		require.Equal(t, maxLogLines, strings.Count(text.String(), "test: line "))
		require.Regexp(t, `(?s)^test: first\n.*\(lines left out: 7\)\n$`, text.String())
	})
}
