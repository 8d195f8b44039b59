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

func newKeyFile(t *testing.T) (path string, public wiresocket.PublicKey) {
	key, err := wiresocket.GenerateKey()
	require.NoError(t, err)
	return tempFile(t, key.Reveal()), key.Public()
}

func TestTunnelPassesAResetAfterAHalfClose(t *testing.T) {
	eachDirection(t, func(t *testing.T, a, b *net.TCPConn) {
		converse(t, a, b)
		require.NoError(t, a.CloseWrite())
		hearAll(t, b, nil)
		resetTCP(a)
		require.Error(t, awaitSocketError(b))
	})
}

func TestForwardOutlivesItsServer(t *testing.T) {
	t.Parallel()
	g := newTarget(t)
	key, public := newKeyFile(t)
	socket := udpSocket(t)
	listen := socket.LocalAddr().(*net.UDPAddr).AddrPort()
	forward := command(t, "forward", wiresocket.URL{Key: public, Host: "127.0.0.1", Port: listen.Port()}.String(), "--listen=:0")
	address := forward.address()
	serve := func() (*job, *os.Process) {
		j, process := spawn(t, nil, "serve", "--listen", listen.String(), g.flag(), "--anyone", "--key", key)
		j.url()
		return j, process
	}

	old := connect(t, address)
	_, err := socket.Read(make([]byte, 1500)) // a handshake that nobody answers
	require.NoError(t, err)
	require.NoError(t, socket.Close())
	j, process := serve()
	converse(t, old, g.next())

	for _, signal := range []os.Signal{os.Kill, syscall.SIGTERM} {
		require.NoError(t, process.Signal(signal))
		require.Equal(t, signal == syscall.SIGTERM, j.status() == 0)
		j, process = serve()

		request := noise(maxEarlyData + 50_000)
		long := connect(t, address)
		go func() {
			_, _ = long.Write(request)
			_ = long.CloseWrite()
		}()
		server := g.next()
		hearAll(t, server, request)
		say(t, server, "answer")
		hear(t, long, "answer")
		requireReset(t, old)

		old = connect(t, address)
		converse(t, old, g.next())
	}
}

func TestAHalfCloseIsRepeatedToARestartedServer(t *testing.T) {
	t.Parallel()
	g := newTarget(t)
	key, _ := newKeyFile(t)
	j, process := spawn(t, nil, "serve", loopback, g.flag(), "--anyone", "--key", key)
	url, err := wiresocket.ParseURL(j.url())
	require.NoError(t, err)
	address := command(t, "forward", url.String(), "--listen=:0").address()
	converse(t, connect(t, address), g.next())
	require.NoError(t, process.Kill())
	j.status()

	client := connect(t, address)
	say(t, client, "request")
	require.NoError(t, client.CloseWrite())
	command(t, "serve", "--listen", url.Address(), g.flag(), "--anyone", "--key", key).url()
	hearAll(t, g.next(), []byte("request"))
}

func TestServeReadsItsListAgain(t *testing.T) {
	t.Parallel()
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

func TestStdioEndsQuietlyAtAHangup(t *testing.T) {
	if hangupsIgnored {
		t.Skip("the command would inherit that SIGHUP is ignored")
	}
	t.Parallel()
	u := newTunnel(t)
	j, process := spawn(t, nil, "forward", u.url, "--stdio")
	server := u.next()
	hearAll(t, server, nil)
	require.NoError(t, process.Signal(syscall.SIGHUP))
	require.Equal(t, 1, j.status())
	require.Empty(t, j.stderr.String())
	require.Error(t, awaitSocketError(server))
}
