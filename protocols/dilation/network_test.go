package dilation

import (
	"context"
	"io"
	"net"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/protocols/dilation/internal/testserver"
)

// network is both servers on virtual time, for hosts that fail one by one.
type network struct {
	t              *testing.T
	server         *testserver.Server
	mailbox, relay *pipes
}

func onNetwork(t *testing.T, test func(t *testing.T, n *network)) {
	synctest.Test(t, func(t *testing.T) {
		n := &network{t: t, mailbox: newPipes(), relay: newPipes()}
		n.server = testserver.Serve(t, n.mailbox, n.relay)
		test(t, n)
	})
}

// host is one side's configuration and its ways to the servers.
type host struct {
	Config
	t       *testing.T
	mailbox *pipes
	wire    atomic.Pointer[wire] // the latest connection to the relay
}

func (n *network) host() *host {
	h := &host{Config: relayed(n.server), t: n.t, mailbox: &pipes{conns: n.mailbox.conns}}
	h.HTTPClient = &http.Client{Transport: &http.Transport{DialContext: h.mailbox.dial}}
	h.Dial = func(ctx context.Context, network, addr string) (net.Conn, error) {
		conn, err := n.relay.dial(ctx, network, addr)
		w := &wire{Conn: conn, closed: make(chan struct{})}
		h.wire.Store(w)
		return w, err
	}
	return h
}

// join allocates a code if it is given none.
func (h *host) join(code, side string) *Wormhole {
	w, err := open(h.t.Context(), code, side, h.Config)
	require.NoError(h.t, err)
	h.t.Cleanup(func() { _ = w.Close() })
	synctest.Wait()
	return w
}

// goOffline returns once the host has given up its connection to the mailbox server.
func (h *host) goOffline() {
	h.mailbox.down.Store(true)
	h.mailbox.epoch.Add(1)
	time.Sleep(90 * time.Second)
}

func (h *host) goOnline() { h.mailbox.down.Store(false) }

func meet(forLeader, forFollower *host) (leader, follower *Wormhole) {
	leader = forLeader.join("4-virtual", leaderSide)
	follower = forFollower.join("4-virtual", followerSide)
	talk(forLeader.t, leader, follower)
	synctest.Wait()
	return leader, follower
}

// wire is a connection with faults that a test can turn on.
type wire struct {
	net.Conn
	deaf      atomic.Bool  // what arrives is ignored
	perByte   atomic.Int64 // the time that writing a byte takes
	slowClose atomic.Bool  // Close takes an hour
	closed    chan struct{}
	once      sync.Once
}

func (w *wire) Read(p []byte) (int, error) {
	n, err := w.Conn.Read(p)
	if w.deaf.Load() {
		<-w.closed
		return 0, net.ErrClosed
	}
	return n, err
}

func (w *wire) Write(p []byte) (n int, err error) {
	perByte := time.Duration(w.perByte.Load())
	if perByte == 0 {
		return w.Conn.Write(p)
	}
	for piece := range slices.Chunk(p, 1000) {
		select {
		case <-time.After(perByte * time.Duration(len(piece))):
		case <-w.closed:
		}
		if _, err := w.Conn.Write(piece); err != nil {
			return n, err
		}
		n += len(piece)
	}
	return n, nil
}

func (w *wire) Close() error {
	if w.slowClose.Load() {
		time.Sleep(time.Hour)
	}
	w.once.Do(func() { close(w.closed) })
	return w.Conn.Close()
}

// within fails unless step takes at most limit on the virtual clock.
func within(t *testing.T, limit time.Duration, step func()) {
	t.Helper()
	start := time.Now()
	step()
	require.LessOrEqual(t, time.Since(start), limit)
}

// filler returns size bytes of the test pattern.
func filler(size int) string {
	b, _ := io.ReadAll(io.LimitReader(new(pattern), int64(size))) // it never fails
	return string(b)
}
