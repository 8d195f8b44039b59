package dilation

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/wiresocket-go/stack/protocols/dilation/internal/testserver"
	"github.com/wiresocket-go/stack/protocols/dilation/link"
)

const (
	leaderSide   = "fffffffffffffffe"
	followerSide = "0000000000000001"
	appID        = "example.test/dilate"
	testTimeout  = 2 * time.Minute // only a broken test waits this long
)

var (
	loopback   = netip.MustParseAddrPort("127.0.0.1:0")
	nameplates atomic.Int32
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func newCode() string { return fmt.Sprintf("%d-purple-sausages", 100+nameplates.Add(1)) }

func direct(s *testserver.Server) Config {
	return Config{Mailbox: s.Mailbox, AppID: appID, ListenAddr: loopback}
}

func relayed(s *testserver.Server) Config {
	return Config{Mailbox: s.Mailbox, AppID: appID, Relay: s.Relay, NoListen: true}
}

// join is Join with a chosen side.
func join(t testing.TB, code, side string, cfg Config) *Wormhole {
	w, err := open(t.Context(), code, side, cfg)
	require.NoError(t, err)
	watchdog := time.AfterFunc(testTimeout, func() { w.abort(errors.New("the test is stuck")) })
	t.Cleanup(func() {
		watchdog.Stop()
		require.NoError(t, w.Close())
	})
	return w
}

func pair(t testing.TB, forLeader, forFollower Config) (leader, follower *Wormhole) {
	code := newCode()
	leader, follower = join(t, code, leaderSide, forLeader), join(t, code, followerSide, forFollower)
	require.NoError(t, leader.Wait(t.Context()))
	require.NoError(t, follower.Wait(t.Context()))
	return leader, follower
}

func directPair(t testing.TB) (leader, follower *Wormhole) {
	cfg := direct(testserver.Start(t))
	return pair(t, cfg, cfg)
}

func dial(t testing.TB, w *Wormhole) *Subchannel {
	s, err := w.Dial(t.Context(), "test")
	require.NoError(t, err)
	return s
}

func accept(t testing.TB, w *Wormhole) *Subchannel {
	s, err := w.Accept(t.Context())
	require.NoError(t, err)
	return s
}

func write(t testing.TB, w io.Writer, text string) {
	_, err := io.WriteString(w, text)
	require.NoError(t, err)
}

func expect(t testing.TB, r io.Reader, want string) {
	t.Helper()
	got := make([]byte, len(want))
	_, err := io.ReadFull(r, got)
	require.NoError(t, err)
	require.True(t, want == string(got), "got %.80q, want %.80q", got, want)
}

func expectEOF(t testing.TB, r io.Reader) {
	t.Helper()
	_, err := r.Read(make([]byte, 1))
	require.ErrorIs(t, err, io.EOF)
}

// until waits for a condition on w, which it tests under the lock.
func until(t testing.TB, w *Wormhole, done func() bool) {
	t.Helper()
	require.Eventually(t, func() bool {
		w.mu.Lock()
		defer w.mu.Unlock()
		return done()
	}, testTimeout, time.Millisecond)
}

// ended returns the cause of w's end, when it comes.
func ended(t testing.TB, w *Wormhole) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.await(t.Context(), func() bool { return false })
}

// cut resets w's TCP connection, with all that is in flight, and waits for the next.
// It calls others before a new one can begin.
func cut(t testing.TB, w *Wormhole, others ...func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	require.NoError(t, w.await(t.Context(), func() bool { return w.current() != nil }))
	before, conn := w.stats.Connections, w.current().conn.(*net.TCPConn)
	require.NoError(t, errors.Join(conn.SetLinger(0), conn.Close()))
	for _, other := range others {
		other()
	}
	require.NoError(t, w.await(t.Context(), func() bool { return w.stats.Connections > before }))
}

// pattern is an endless stream that repeats after a prime number of bytes, so that
// no lost or repeated record goes unnoticed.
type pattern struct{ at int }

var period = func() []byte {
	b := make([]byte, 1_000_003)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}()

func (p *pattern) Read(b []byte) (int, error) {
	n := copy(b, period[p.at:])
	p.at = (p.at + n) % len(period)
	return n, nil
}

// transfer sends size bytes and checks them at dst. It calls interrupt at even
// steps on the way.
func transfer(t testing.TB, src, dst *Subchannel, size, interruptions int, interrupt func(i int)) {
	sent := make(chan error, 1)
	go func() {
		_, err := io.CopyBuffer(src, io.LimitReader(new(pattern), int64(size)), make([]byte, 100_000))
		sent <- errors.Join(err, src.CloseWrite())
	}()
	const step = 50_000
	source, got, want := new(pattern), make([]byte, step), make([]byte, step)
	for at, i := 0, 0; at < size; at += step {
		if i < interruptions && at >= size/(interruptions+1)*(i+1) {
			interrupt(i)
			i++
		}
		n := min(step, size-at)
		_, _ = io.ReadFull(source, want[:n])
		_, err := io.ReadFull(dst, got[:n])
		require.NoError(t, err)
		require.True(t, bytes.Equal(want[:n], got[:n]), "damage after byte %d", at)
	}
	require.NoError(t, <-sent)
	expectEOF(t, dst)
}

// scriptedPeer is a Follower whose records a test writes and reads itself.
type scriptedPeer struct {
	t     testing.TB
	w     *Wormhole // does the mailbox's part
	hints chan string
	conn  net.Conn
	in    *bufio.Reader
	link  *link.Link
}

// withScriptedPeer returns a Leader, whose Follower has yet to connect.
func withScriptedPeer(t testing.TB, cfg Config) (*Wormhole, *scriptedPeer) {
	server, code := testserver.Start(t), newCode()
	p := &scriptedPeer{t: t, hints: make(chan string, 16)}
	p.w = join(t, code, followerSide, Config{
		Mailbox: server.Mailbox, AppID: appID, NoListen: true,
		Dial: func(ctx context.Context, _, addr string) (net.Conn, error) {
			p.hints <- addr
			<-ctx.Done()
			return nil, ctx.Err()
		},
	})
	cfg.Mailbox = server.Mailbox
	cfg.AppID = appID
	cfg.ListenAddr = loopback
	return join(t, code, leaderSide, cfg), p
}

func dialTCP(t testing.TB, addr string) net.Conn {
	conn, err := net.Dial("tcp", addr)
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

// connect makes the connection of the Leader's next generation.
func (p *scriptedPeer) connect() {
	var err error
	p.conn = dialTCP(p.t, <-p.hints)
	p.link, err = p.w.runHandshake(p.conn, false)
	require.NoError(p.t, err)
	require.NoError(p.t, p.conn.SetDeadline(time.Now().Add(testTimeout)))
	p.in = bufio.NewReader(p.conn)
}

func (p *scriptedPeer) seal(records ...link.Record) (frames []byte) {
	for _, r := range records {
		frames, _ = p.link.Seal(frames, r.Append(nil)) // a failure shows as a missing record
	}
	return frames
}

func (p *scriptedPeer) send(records ...link.Record) { write(p.t, p.conn, string(p.seal(records...))) }

// next returns the next record of a type.
func (p *scriptedPeer) next(want link.Type) link.Record {
	for {
		b := make([]byte, p.link.Need())
		_, err := io.ReadFull(p.in, b)
		require.NoError(p.t, err)
		r, ok, err := p.link.Feed(b)
		require.NoError(p.t, err)
		if ok && r.Type == want {
			return r
		}
	}
}

// flood opens subchannel 2, and sends on it without a window until that fails.
func (p *scriptedPeer) flood() {
	p.send(opening(2, 0))
	done := make(chan struct{})
	go func() {
		defer close(done)
		var plaintext, frame []byte
		for seq, err := uint32(1), error(nil); err == nil; seq++ {
			plaintext = link.Record{Type: link.Data, Subchannel: 2, Seq: seq, Payload: period[:link.MaxPayload]}.Append(plaintext[:0])
			frame, _ = p.link.Seal(frame[:0], plaintext)
			_, err = p.conn.Write(frame)
		}
	}()
	p.t.Cleanup(func() {
		_ = p.conn.Close()
		<-done
	})
}

func opening(id, seq uint32) link.Record {
	return link.Record{Type: link.Open, Subchannel: id, Seq: seq, Payload: []byte("test")}
}

func data(id, seq uint32, text string) link.Record {
	return link.Record{Type: link.Data, Subchannel: id, Seq: seq, Payload: []byte(text)}
}
