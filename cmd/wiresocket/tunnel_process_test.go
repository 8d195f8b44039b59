//go:build unix

package main

import (
	"net"
	"os"
	"syscall"
	"testing"

	"github.com/spf13/cobra"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wiresocket"
)

func TestTunnelPassesAResetAfterAHalfClose(t *testing.T) {
	eachDirection(t, func(t *testing.T, a, b *net.TCPConn) {
		converse(t, a, b)
		require.NoError(t, a.CloseWrite())
		hearAll(t, b, nil)
		resetTCP(a)
		require.Error(t, awaitSocketError(b))
	})
}

func TestTunnelProcesses(t *testing.T) {
	sideBySide(t, map[string]func(*testing.T){
		"LongRequestAfterAStop":        requestAfter(syscall.SIGTERM, maxEarlyData+50_000),
		"LongRequestAfterACrash":       requestAfter(os.Kill, maxEarlyData+50_000),
		"ShortRequestAfterACrash":      requestAfter(os.Kill, 7),
		"HalfCloseAfterACrash":         requestAfter(os.Kill, 0),
		"TargetSpeaksFirstAfterACrash": testTargetSpeaksFirstAfterACrash,
		"ServeReadsItsListAgain":       testServeReadsItsListAgain,
		"StdioEndsQuietlyAtAHangup":    testStdioEndsQuietlyAtAHangup,
	})
}

// restartedTunnel returns the address of a forward whose serve has been ended by signal and started again.
func restartedTunnel(t *testing.T, signal os.Signal) (g target, address string, old *net.TCPConn) {
	g = newTarget(t)
	key, _ := newKeyFile(t)
	j, process := spawn(t, nil, "serve", loopback, g.flag(), "--anyone", "--key", key)
	url, err := wiresocket.ParseURL(j.url())
	require.NoError(t, err)
	address = command(t, "forward", url.String(), "--listen=:0").address()
	old = connect(t, address)
	converse(t, old, g.next())
	require.NoError(t, process.Signal(signal))
	require.Equal(t, signal == syscall.SIGTERM, j.status() == 0)
	command(t, "serve", "--listen", url.Address(), g.flag(), "--anyone", "--key", key).url()
	return g, address, old
}

// requestAfter returns a test in which a request of size bytes and a half-close follow a restart.
func requestAfter(signal os.Signal, size int) func(*testing.T) {
	return func(t *testing.T) {
		g, address, old := restartedTunnel(t, signal)
		request := noise(size)
		client := connect(t, address)
		go func() {
			_, _ = client.Write(request)
			_ = client.CloseWrite()
		}()
		server := g.next()
		hearAll(t, server, request)
		say(t, server, "answer")
		hear(t, client, "answer")
		requireReset(t, old)
	}
}

func testTargetSpeaksFirstAfterACrash(t *testing.T) {
	g, address, _ := restartedTunnel(t, os.Kill)
	client := connect(t, address)
	converse(t, g.next(), client)
}

func testServeReadsItsListAgain(t *testing.T) {
	g := newTarget(t)
	var keys, lines [3]string
	for i := range keys {
		path, public := newKeyFile(t)
		keys[i], lines[i] = path, public.String()+"\n"
	}
	list := tempFile(t, lines[0]+lines[1])
	serve, process := spawn(t, nil, "serve", loopback, g.flag(), "--allow", list)
	url := serve.url()
	reload := func(content, message string) {
		require.NoError(t, os.WriteFile(list, []byte(content), 0o600))
		require.NoError(t, process.Signal(syscall.SIGHUP))
		serve.logs(message)
	}
	forward := func(key string) (*job, string) {
		j := command(t, "forward", url, "--listen=:0", "--key", key, "--timeout=1s")
		return j, j.address()
	}

	_, staying := forward(keys[0])
	stays, staysAtTarget := connect(t, staying), g.next()
	evicted, leaving := forward(keys[1])
	reload("nonsense", "keeping the old list")
	leaves, leavesAtTarget := connect(t, leaving), g.next()
	converse(t, leaves, leavesAtTarget)

	reload(lines[0]+lines[2], "keys: 2, clients evicted: 1")
	requireReset(t, leaves)
	requireReset(t, leavesAtTarget)
	evicted.logs("evicted")
	requireTurnedAway(t, leaving)
	converse(t, stays, staysAtTarget)
	_, joining := forward(keys[2])
	converse(t, connect(t, joining), g.next())

	require.NoError(t, process.Signal(os.Interrupt))
	serve.succeeds()
}

// An exhaustedListener fails its first accepts as a process without descriptors does.
type exhaustedListener struct {
	net.Listener
	failures int
}

func (l *exhaustedListener) Accept() (net.Conn, error) {
	if l.failures > 0 {
		l.failures--
		return nil, syscall.EMFILE
	}
	return l.Listener.Accept()
}

func TestForwardOutlivesAcceptErrors(t *testing.T) {
	t.Parallel()
	u, front, j := newTunnel(t), newTarget(t), newJob(t)
	var f forwarder
	f.timeout, f.maxOutage, f.dialer.URL = patience, patience, u.url
	f.log.cmd = new(cobra.Command)
	f.log.cmd.SetErr(&j.stderr)
	done := inBackground(func() error {
		f.accept(t.Context(), &exhaustedListener{front, 3})
		f.closeDialer()
		return nil
	})
	t.Cleanup(func() { <-done })
	converse(t, connect(t, front.Addr().String()), u.next())
	j.logs("too many open files")
}

func testStdioEndsQuietlyAtAHangup(t *testing.T) {
	if hangupsIgnored {
		t.Skip("the command would inherit that SIGHUP is ignored")
	}
	u := newTunnel(t)
	j, process := spawn(t, nil, "forward", u.url, "--stdio")
	server := u.next()
	hearAll(t, server, nil)
	require.NoError(t, process.Signal(syscall.SIGHUP))
	require.Equal(t, 1, j.status())
	require.Empty(t, j.stderr.String())
	require.Error(t, awaitSocketError(server))
}
