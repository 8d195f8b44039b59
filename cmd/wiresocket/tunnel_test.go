package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wiresocket"
)

// patience only keeps a failing test from hanging.
const patience = 30 * time.Second

func eventually(t *testing.T, condition func() bool) {
	t.Helper()
	require.Eventually(t, condition, patience, 2*time.Millisecond)
}

func (j *job) logs(text string) {
	j.t.Helper()
	if !assert.Eventually(j.t, func() bool { return strings.Contains(j.stderr.String(), text) }, patience, 2*time.Millisecond) {
		j.t.Fatalf("no %q in %q", text, j.stderr.String())
	}
}

// address returns the first line of a forward.
func (j *job) address() string {
	j.t.Helper()
	<-j.stdout.line
	address, _, _ := strings.Cut(j.stdout.String(), "\n")
	require.NotEmpty(j.t, address, j.stderr.String())
	return address
}

// A target is the TCP server behind a serve.
type target struct {
	t *testing.T
	*net.TCPListener
}

func newTarget(t *testing.T) target {
	ln, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	require.NoError(t, err)
	t.Cleanup(func() { _ = ln.Close() })
	return target{t, ln}
}

func (g target) flag() string { return "--to=" + g.Addr().String() }

func (g target) next() *net.TCPConn {
	g.t.Helper()
	require.NoError(g.t, g.SetDeadline(time.Now().Add(patience)))
	conn, err := g.AcceptTCP()
	require.NoError(g.t, err)
	return guarded(g.t, conn)
}

func guarded[C net.Conn](t *testing.T, conn C) C {
	require.NoError(t, conn.SetDeadline(time.Now().Add(patience)))
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

func connect(t *testing.T, address string) *net.TCPConn {
	conn, err := net.Dial("tcp", address)
	require.NoError(t, err)
	return guarded(t, conn.(*net.TCPConn))
}

func say(t *testing.T, w io.Writer, text string) {
	t.Helper()
	_, err := io.WriteString(w, text)
	require.NoError(t, err)
}

func hear(t *testing.T, r io.Reader, want string) {
	t.Helper()
	got := make([]byte, len(want))
	_, err := io.ReadFull(r, got)
	require.NoError(t, err)
	require.Equal(t, want, string(got))
}

func hearAll(t *testing.T, r io.Reader, want []byte) {
	t.Helper()
	got, err := io.ReadAll(r)
	require.NoError(t, err)
	require.True(t, bytes.Equal(want, got), "got %d bytes, want %d", len(got), len(want))
}

func converse(t *testing.T, a, b io.ReadWriter) {
	t.Helper()
	say(t, a, "ping")
	hear(t, b, "ping")
	say(t, b, "pong")
	hear(t, a, "pong")
}

func resetTCP(conn *net.TCPConn) { (&tcpEnd{conn: conn}).reset() }

func requireReset(t *testing.T, conn net.Conn) {
	t.Helper()
	_, err := conn.Read(make([]byte, 1))
	require.True(t, isErrno(err, syscall.ECONNRESET), "%v", err)
}

// requireTurnedAway connects, and expects a reset. That may come so soon that the dial reports it.
func requireTurnedAway(t *testing.T, address string) {
	t.Helper()
	if conn, err := net.Dial("tcp", address); !isErrno(err, syscall.ECONNRESET) {
		require.NoError(t, err)
		requireReset(t, guarded(t, conn))
	}
}

// A tunnel is a forward, a relay, a serve and its target.
type tunnel struct {
	target
	serve, forward *job
	relay          *relay
	url, address   string
}

func newTunnel(t *testing.T, forwardFlags ...string) *tunnel {
	u := &tunnel{target: newTarget(t)}
	u.serve = command(t, "serve", loopback, u.flag(), "--anyone")
	u.url = u.serve.url()
	u.relay = startRelay(t, u.url, 0)
	u.forward = command(t, append([]string{"forward", u.relay.url, "--listen=:0"}, forwardFlags...)...)
	u.address = u.forward.address()
	t.Cleanup(func() { u.forward.status() })
	return u
}

func (u *tunnel) pair() (client, server *net.TCPConn) {
	client = connect(u.t, u.address)
	return client, u.next()
}

// eachDirection runs test with the client as a, and with the target as a.
func eachDirection(t *testing.T, test func(t *testing.T, a, b *net.TCPConn)) {
	t.Parallel()
	t.Run("client", func(t *testing.T) {
		t.Parallel()
		client, server := newTunnel(t).pair()
		test(t, client, server)
	})
	t.Run("target", func(t *testing.T) {
		t.Parallel()
		client, server := newTunnel(t).pair()
		test(t, server, client)
	})
}

// sideBySide runs tests that mostly wait for timers all at once, however few cores there are.
func sideBySide(t *testing.T, tests map[string]func(*testing.T)) {
	t.Parallel()
	var running sync.WaitGroup
	for name, test := range tests {
		running.Go(func() { t.Run(name, test) })
	}
	running.Wait()
}

func TestTunnelUsage(t *testing.T) {
	url := wiresocket.URL{Key: wiresocket.PublicKey{9}, Host: "127.0.0.1", Port: 9}.String()
	serve, forward := "serve "+loopback+" --to 127.0.0.1:9 ", "forward "+url+" "
	for line, why := range map[string]string{
		"serve --anyone " + loopback:             "--to is required",
		"serve --anyone --to 127.0.0.1:9":        "--listen is required",
		serve:                                    "--allow FILE or --anyone",
		serve + "--anyone --allow x":             "exclude each other",
		serve + "--anyone --to 22":               "--to",
		serve + "--anyone --to :22":              "--to",
		serve + "--anyone --to 127.0.0.1:0":      "--to",
		serve + "--anyone --v1":                  "--v1",
		serve + "--anyone --max-streams 0":       "--max-streams",
		serve + "--anyone --max-outage 0":        "--max-outage",
		"forward host:9 --stdio":                 "bad URL",
		forward:                                  "--listen or --stdio",
		forward + "--stdio --listen :0":          "exclude each other",
		forward + "--listen 70000":               "--listen",
		forward + "--listen :0 --v1":             "--v1",
		forward + "--stdio --max-packet-size 10": "--max-packet-size is 10",
	} {
		j := command(t, strings.Fields(line)...)
		j.fails(2, why)
		require.Empty(t, j.stdout.String())
	}
	command(t, strings.Fields(serve+"--allow "+tempFile(t, "nonsense"))...).fails(1, "file:1")
	command(t, "forward", url, "--listen", newTarget(t).Addr().String()).fails(1, "bind")
	for _, address := range []string{"0", ":0"} {
		require.Regexp(t, `^127\.0\.0\.1:[1-9]`, command(t, "forward", url, "--listen", address).address())
	}
}

func TestTunnelCarriesManyConnectionsAtOnce(t *testing.T) {
	t.Parallel()
	u := newTunnel(t)
	var tasks sync.WaitGroup
	for i := range 20 {
		client, server := u.pair()
		data := noise(i * 31_000)
		tasks.Go(func() {
			_, _ = io.Copy(server, server)
			_ = server.Close()
		})
		tasks.Go(func() {
			_, _ = client.Write(data)
			_ = client.CloseWrite()
		})
		tasks.Go(func() {
			got, err := io.ReadAll(client)
			assert.NoError(t, err)
			assert.True(t, bytes.Equal(data, got), "connection %d", i)
		})
	}
	tasks.Wait()
	require.Empty(t, u.forward.stderr.String()+clientRecords.ReplaceAllString(u.serve.stderr.String(), ""))
}

func TestTunnelPassesAHalfClose(t *testing.T) {
	eachDirection(t, func(t *testing.T, a, b *net.TCPConn) {
		say(t, a, "first")
		require.NoError(t, a.CloseWrite())
		hearAll(t, b, []byte("first"))
		say(t, b, "second")
		require.NoError(t, b.Close())
		hearAll(t, a, []byte("second"))
	})
}

func TestTunnelPassesAResetAfterItsData(t *testing.T) {
	eachDirection(t, func(t *testing.T, a, b *net.TCPConn) {
		converse(t, a, b)
		say(t, a, "last words")
		resetTCP(a)
		hear(t, b, "last words")
		requireReset(t, b)
	})
}

func TestAResetThatAWriteHasSeenIsNoEOF(t *testing.T) {
	g := newTarget(t)
	end := &tcpEnd{conn: connect(t, g.Addr().String())}
	resetTCP(g.next())
	eventually(t, func() bool {
		_, err := end.Write([]byte{0})
		return err != nil
	})
	_, err := end.Read(make([]byte, 1))
	require.True(t, isErrno(err, syscall.ECONNRESET), "%v", err)
}

func TestTunnelStopsAWriterWhosePeerHasClosed(t *testing.T) {
	eachDirection(t, func(t *testing.T, a, b *net.TCPConn) {
		say(t, a, "goodbye")
		require.NoError(t, a.Close())
		hearAll(t, b, []byte("goodbye"))
		eventually(t, func() bool {
			_, err := b.Write([]byte{0})
			return err != nil
		})
	})
}

func TestTunnelSendsDataBeforeTheServerAnswers(t *testing.T) {
	t.Parallel()
	u := newTunnel(t)
	client, server := u.pair()
	converse(t, client, server)
	u.relay.dropDown.Store(true)
	client, server = u.pair()
	say(t, client, "head")
	hear(t, server, "head")
	say(t, client, "body")
	require.NoError(t, client.CloseWrite())
	hearAll(t, server, []byte("body"))
	u.relay.dropDown.Store(false)
	say(t, server, "answer")
	hear(t, client, "answer")
}

func TestTunnelTimeouts(t *testing.T) {
	sideBySide(t, map[string]func(*testing.T){
		"TunnelOutlivesAnOutageAndAMove": testTunnelOutlivesAnOutageAndAMove,
		"ForwardWaitsForItsFirstAnswer":  testForwardWaitsForItsFirstAnswer,
		"TunnelGivesUpAfterMaxOutage":    testTunnelGivesUpAfterMaxOutage,
		"ServeBoundsAClientsConnections": testServeBoundsAClientsConnections,
	})
}

func testTunnelOutlivesAnOutageAndAMove(t *testing.T) {
	u := newTunnel(t, "--timeout=500ms")
	client, server := u.pair()
	converse(t, client, server)
	u.relay.blackout(true)
	say(t, client, "up")
	say(t, server, "down")
	requireTurnedAway(t, u.address) // so the outage is longer than --timeout
	u.forward.logs("500ms")
	u.relay.move()
	u.relay.blackout(false)
	hear(t, server, "up")
	hear(t, client, "down")
}

func testForwardWaitsForItsFirstAnswer(t *testing.T) {
	u := newTunnel(t)
	u.relay.blackout(true)
	client := connect(t, u.address)
	eventually(t, func() bool { return u.relay.blocked.Load() > 0 })
	u.relay.blackout(false)
	converse(t, client, u.next())
}

func testTunnelGivesUpAfterMaxOutage(t *testing.T) {
	u := newTunnel(t, "--max-outage=500ms")
	client, server := u.pair()
	converse(t, client, server)
	u.relay.blackout(true)
	requireReset(t, client)
	u.forward.logs("the server has not answered for 500ms")
	u.relay.blackout(false)
	requireReset(t, server)
}

// This is not parallel, since a process that another test forks would keep the closed port open until its exec.
func TestTunnelReportsARefusedTarget(t *testing.T) {
	u := newTunnel(t)
	require.NoError(t, u.Close())
	requireTurnedAway(t, u.address)
	u.forward.logs("cannot reach its target: connection refused")
	u.serve.logs(u.Addr().String())
	command(t, "forward", u.url, "--stdio").fails(1, "connection refused")

	stream, err := dial(t, u.url, wiresocket.DialConfig{}).OpenStream(t.Context())
	require.NoError(t, err)
	_, err = guarded(t, stream).Read(make([]byte, 1))
	aborted, ok := errors.AsType[*wiresocket.StreamError](err)
	require.True(t, ok, "%v", err)
	require.EqualValues(t, 1002, aborted.Code)
}

func TestTheEndOfAConnectionReadsTheSameForEachCall(t *testing.T) {
	for _, call := range []string{"read", "write", "wait"} {
		err := explainStreamError(&net.OpError{Op: call, Err: wiresocket.ErrPeerRestarted})
		require.EqualError(t, err, wiresocket.ErrPeerRestarted.Error())
	}
}

func TestDialCodes(t *testing.T) {
	for want, cause := range map[uint64]error{
		codeUnresolved: &net.DNSError{IsTimeout: true}, codeTimedOut: os.ErrDeadlineExceeded, codeDialFailed: os.ErrPermission,
	} {
		require.Equal(t, want, dialCode(&net.OpError{Op: "dial", Err: cause}), cause)
	}
	page, err := os.ReadFile("../../docs/tunnel.md")
	require.NoError(t, err)
	for code := range abortCauses {
		require.Contains(t, string(page), fmt.Sprintf("| %d |", code))
	}
}

func TestStoppingEitherEndResetsBothPeers(t *testing.T) {
	t.Parallel()
	for _, stopServe := range []bool{true, false} {
		u := newTunnel(t)
		client, server := u.pair()
		converse(t, client, server)
		stopped := u.forward
		if stopServe {
			stopped = u.serve
		}
		stopped.interrupt()
		stopped.succeeds()
		requireReset(t, client)
		requireReset(t, server)
	}
}

func testServeBoundsAClientsConnections(t *testing.T) {
	g := newTarget(t)
	url := command(t, "serve", loopback, g.flag(), "--anyone", "--max-streams=1").url()
	forward := command(t, "forward", url, "--listen=:0", "--timeout=500ms")
	address := forward.address()
	converse(t, connect(t, address), g.next())
	requireTurnedAway(t, address)
	forward.logs("--max-streams")
}

func TestForwardNamesAServerWithoutStreams(t *testing.T) {
	t.Parallel()
	command(t, "forward", command(t, "echo", loopback, "--v1").url(), "--stdio").fails(1, "the server has no streams")
}

func TestStdioDeliversEverything(t *testing.T) {
	t.Parallel()
	u := newTunnel(t)
	data := noise(3 << 20)

	// The target ends first, so the input is all that keeps the command alive.
	r, w := pipe(t)
	j := start(t, bytes.NewReader(data), w, "forward", startRelay(t, u.url, 0.02).url, "--stdio")
	server := u.next()
	say(t, server, "banner")
	require.NoError(t, server.CloseWrite())
	hearAll(t, r, []byte("banner"))
	hearAll(t, server, data)
	j.succeeds()

	j = command(t, "forward", u.url, "--stdio")
	server = u.next()
	hearAll(t, server, nil)
	say(t, server, string(data))
	require.NoError(t, server.Close())
	require.True(t, string(data) == j.succeeds())
}

func TestStdioFailsOnAReset(t *testing.T) {
	t.Parallel()
	u := newTunnel(t)
	j := command(t, "forward", u.url, "--stdio")
	server := u.next()
	hearAll(t, server, nil)
	say(t, server, "partial")
	resetTCP(server)
	j.fails(1, "the target reset the connection")
	require.Equal(t, "partial", j.stdout.String())

	input, _ := pipe(t)
	r, w := pipe(t)
	r.CloseWithError(syscall.EPIPE)
	j = start(t, input, w, "forward", u.url, "--stdio")
	server = u.next()
	say(t, server, "unread")
	j.fails(1, "cannot write standard output")
	requireReset(t, server)
}

func TestServeTakesAStreamDialer(t *testing.T) {
	t.Parallel()
	u := newTunnel(t)
	dialer := wiresocket.StreamDialer{URL: u.url}
	defer dialer.Close() //nolint:errcheck // the test has read everything
	conn, err := dialer.DialContext(t.Context(), "tcp", newTarget(t).Addr().String())
	require.NoError(t, err)
	data := noise(100_000)
	say(t, conn, string(data))
	require.NoError(t, conn.Close())
	hearAll(t, u.next(), data)
}

func TestForwardReachesAllStreams(t *testing.T) {
	t.Parallel()
	ln, err := wiresocket.Listen("127.0.0.1:0", wiresocket.ServerConfig{})
	require.NoError(t, err)
	defer ln.Close() //nolint:errcheck // the test has read everything
	forward := command(t, "forward", ln.URL(), "--listen=:0")
	address := forward.address()
	next := func() (*net.TCPConn, *wiresocket.Stream) {
		client := connect(t, address)
		stream, err := ln.AllStreams().Accept()
		require.NoError(t, err)
		converse(t, client, guarded(t, stream))
		return client, stream.(*wiresocket.Stream)
	}

	client, stream := next()
	data := noise(1 << 20)
	go func() {
		_, _ = stream.Write(data)
		_ = stream.Close()
	}()
	hearAll(t, client, data)

	client, stream = next()
	require.NoError(t, stream.Abort(7))
	requireReset(t, client)
	forward.logs("code 7")
}

func TestAKeyThatLeavesAfterItsHandshakeIsRefused(t *testing.T) {
	t.Parallel()
	key, err := wiresocket.GenerateKey()
	require.NoError(t, err)
	var s tunnelServer
	s.clients.replace(wiresocket.NewAllowList(key.Public()))
	ln, err := wiresocket.Listen("127.0.0.1:0", wiresocket.ServerConfig{Authorize: s.clients.authorize})
	require.NoError(t, err)
	defer ln.Close() //nolint:errcheck // nothing was sent
	conn := dial(t, ln.URL(), wiresocket.DialConfig{Key: key})
	require.Empty(t, s.clients.replace(wiresocket.NewAllowList()))

	ctx, cancel := context.WithCancel(t.Context())
	accepting := inBackground(func() error { return s.accept(ctx, ln) })
	eventually(t, func() bool { return conn.Err() != nil })
	require.ErrorIs(t, conn.Err(), wiresocket.ErrEvicted)
	cancel()
	require.NoError(t, <-accepting)
}
