//go:build interop

// These tests need what .ci/wormhole sets up.

package dilation

import (
	"bufio"
	"context"
	_ "embed"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const (
	mailboxAddr = "127.0.0.1:4000"
	relayAddr   = "127.0.0.1:4001"
	wireAddr    = "127.0.0.1:4002" // Python's way to the relay
	mailboxURL  = "ws://" + mailboxAddr + "/v1"
)

//go:embed testdata/peer.py
var peerScript string

// program runs in the unpacked Debian root until the test ends.
type program struct {
	in  io.WriteCloser
	out *bufio.Scanner
}

func startProgram(t *testing.T, args ...string) program {
	root := os.Getenv("WORMHOLE_ROOT")
	require.NotEmpty(t, root, "run these tests with .ci/wormhole")
	ctx, cancel := context.WithTimeout(context.WithoutCancel(t.Context()), 2*testTimeout)
	cmd := exec.CommandContext(ctx, "chroot", append([]string{root}, args...)...)
	var log strings.Builder
	cmd.Stderr = &log
	in, err := cmd.StdinPipe()
	require.NoError(t, err)
	out, err := cmd.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	t.Cleanup(func() {
		cancel()
		_ = cmd.Wait() // it was killed, if it had not ended
		if t.Failed() {
			t.Logf("%s %.20q:\n%s", args[0], args[1], &log)
		}
	})
	return program{in, bufio.NewScanner(out)}
}

func (p program) line(t *testing.T) string {
	require.True(t, p.out.Scan(), "Python has ended")
	return p.out.Text()
}

func startServers(t *testing.T) {
	interfaces, err := net.Interfaces()
	require.NoError(t, err)
	for _, i := range interfaces {
		require.True(t, i.Flags&net.FlagLoopback != 0 || i.Flags&net.FlagUp == 0, "Python would listen on %s; use .ci/wormhole", i.Name)
	}
	twist := []string{"twist3", "--log-file=+", "--log-level=warn"}
	startProgram(t, append(twist, "wormhole-mailbox", "--port=tcp:4000:interface=127.0.0.1", "--channel-db=:memory:")...)
	startProgram(t, append(twist, "transitrelay", "--port=tcp:4001:interface=127.0.0.1")...)
	for _, addr := range []string{mailboxAddr, relayAddr} {
		require.Eventually(t, func() bool {
			conn, err := net.Dial("tcp", addr)
			return err == nil && conn.Close() == nil
		}, time.Minute, 50*time.Millisecond, "nothing listens on %s", addr)
	}
}

// startWire forwards to the relay, and returns a function that cuts all its
// connections. Cutting our leg is not enough: under load the relay may leave the
// other one open and unread, and this Python has no timer that would notice.
func startWire(t *testing.T) (cutAll func()) {
	listener, err := net.Listen("tcp", wireAddr)
	require.NoError(t, err)
	conns := make(chan net.Conn, 1024)
	cutAll = func() {
		for len(conns) > 0 {
			conn := (<-conns).(*net.TCPConn)
			_ = conn.SetLinger(0)
			_ = conn.Close()
		}
	}
	var group sync.WaitGroup
	forward := func(dst, src net.Conn) {
		conns <- src
		group.Go(func() {
			_, _ = io.Copy(dst, src)
			_ = dst.Close()
		})
	}
	group.Go(func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			if far, err := net.Dial("tcp", relayAddr); assert.NoError(t, err) {
				forward(near, far)
				forward(far, near)
			}
		}
	})
	t.Cleanup(func() {
		_ = listener.Close()
		cutAll()
		group.Wait()
	})
	return cutAll
}

func startPeer(t *testing.T, route, code string) program {
	return startProgram(t, "python3", "-c", peerScript, mailboxURL, wireAddr, route, code)
}

// facing returns our side of a route of the peer's.
func facing(route string) Config {
	return Config{Mailbox: mailboxURL, AppID: appID, NoListen: route != "dial"}
}

// converse goes through all that peer.py does.
func converse(t *testing.T, w *Wormhole, peer program) {
	require.NoError(t, w.Wait(t.Context()))
	assert.Equal(t, fmt.Sprintf("%x", w.Stats().Verifier), peer.line(t))
	assert.Equal(t, "1", w.Stats().Version)

	control, err := w.Control(t.Context())
	require.NoError(t, err)
	write(t, control, "hello")
	expect(t, control, "hello")

	asked := accept(t, w)
	expect(t, asked, strings.Repeat("0123456789", 30_000))
	expectEOF(t, asked)
	write(t, asked, "after the half-close")
	require.NoError(t, asked.Close())
	assert.Equal(t, "after the half-close", peer.line(t))

	echo := dial(t, w)
	transfer(t, echo, echo, 1_000_000, 0, nil)
}

func leave(t *testing.T, w *Wormhole, peer program) {
	require.NoError(t, w.Flush(t.Context()))
	require.NoError(t, peer.in.Close())
	assert.Equal(t, "happy", peer.line(t))
}

func TestPython(t *testing.T) {
	startServers(t)
	cutWire := startWire(t)
	for role, side := range map[string]string{"Leader": leaderSide, "Follower": followerSide} {
		for _, route := range []string{"listen", "dial", "relay"} {
			t.Run(fmt.Sprintf("as %s, Python on %s", role, route), func(t *testing.T) {
				code := newCode()
				peer, w := startPeer(t, route, code), join(t, code, side, facing(route))
				converse(t, w, peer)
				echo := dial(t, w)
				transfer(t, echo, echo, 100_000_000, 5, func(int) { cut(t, w, cutWire) })
				stats := w.Stats()
				assert.Equal(t, role == "Leader", stats.Leader)
				assert.Equal(t, route == "relay", stats.Relayed)
				assert.Equal(t, 6, stats.Connections)
				leave(t, w, peer)
			})
		}
	}
	t.Run("our code and our relay", testOurCode)
	t.Run("its code, and a lost mailbox connection", testItsCode)
	t.Run("pings", testPings)
	t.Run("a wrong code", func(t *testing.T) {
		code := newCode()
		peer, w := startPeer(t, "dial", code+"!"), join(t, code, leaderSide, facing("dial"))
		require.ErrorIs(t, w.Wait(t.Context()), ErrWrongCode)
		assert.Equal(t, "wrong code", peer.line(t))
	})
	t.Run("a code beyond ASCII", func(t *testing.T) {
		code := newCode()
		peer, w := startPeer(t, "dial", code+"-caf\u00e9"), join(t, code+"-cafe\u0301", leaderSide, facing("dial"))
		converse(t, w, peer)
	})
}

func testOurCode(t *testing.T) {
	w := join(t, "", followerSide, Config{Mailbox: mailboxURL, AppID: appID, Relay: relayAddr, NoListen: true})
	peer := startPeer(t, "dial", w.Code())
	converse(t, w, peer)
	assert.True(t, w.Stats().Relayed)
	leave(t, w, peer)
}

func testItsCode(t *testing.T) {
	conns := make(chan net.Conn, 16)
	cfg := facing("listen")
	cfg.HTTPClient = &http.Client{Transport: &http.Transport{DialContext: func(ctx context.Context, network, addr string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, network, addr)
		conns <- conn
		return conn, err
	}}}
	peer := startPeer(t, "listen", "")
	w := join(t, peer.line(t), leaderSide, cfg)
	require.NoError(t, (<-conns).Close())
	converse(t, w, peer)
	require.NoError(t, (<-conns).Close())
	cut(t, w)
	leave(t, w, peer)
}

// Only PONGs keep an idle connection for longer than three intervals.
func testPings(t *testing.T) {
	code, cfg := newCode(), facing("dial")
	cfg.PingInterval = time.Second
	peer, w := startPeer(t, "dial", code), join(t, code, leaderSide, cfg)
	converse(t, w, peer)
	before := w.Stats().Connections
	time.Sleep(4 * cfg.PingInterval)
	assert.True(t, w.Stats().Connected)
	assert.Equal(t, before, w.Stats().Connections)
}
