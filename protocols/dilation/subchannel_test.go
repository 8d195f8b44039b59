package dilation

import (
	"context"
	"io"
	"net"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/net/nettest"

	"github.com/wiresocket-go/stack/protocols/dilation/internal/testserver"
)

func TestSubchannelIsANetConn(t *testing.T) {
	cfg := direct(testserver.Start(t))
	cfg.Window = minWindow // some of the tests write until that blocks
	nettest.TestConn(t, func() (near, far net.Conn, stop func(), err error) {
		a, b := pair(t, cfg, cfg)
		near = dial(t, a)
		far, err = b.Listener().Accept()
		return near, far, func() { _, _ = a.Close(), b.Close() }, err
	})
}

func TestHalfClose(t *testing.T) {
	a, b := directPair(t)
	near, far := dial(t, a), accept(t, b)
	write(t, near, "question")
	require.NoError(t, near.CloseWrite())
	_, err := near.Write([]byte("more"))
	require.ErrorIs(t, err, net.ErrClosed)
	expect(t, far, "question")
	expectEOF(t, far)
	write(t, far, "answer")
	require.NoError(t, far.Close())
	expect(t, near, "answer")
	expectEOF(t, near)
}

func TestTheLeadersSubchannelsAreOdd(t *testing.T) {
	leader, follower := directPair(t)
	var ids []string
	for _, w := range []*Wormhole{leader, follower, leader, follower} {
		ids = append(ids, dial(t, w).LocalAddr().String())
	}
	assert.Equal(t, []string{"1", "2", "3", "4"}, ids)
}

func TestSubchannelsAreRefused(t *testing.T) {
	a, b := directPair(t)
	first := dial(t, a)
	waiting := dial(t, a)
	require.NoError(t, a.Flush(t.Context()))
	kept := accept(t, b)

	require.NoError(t, b.Listener().Close())
	_, err := b.Listener().Accept()
	require.ErrorIs(t, err, net.ErrClosed)
	expectEOF(t, waiting)
	expectEOF(t, dial(t, a))
	assert.Zero(t, b.Stats().Unread)
	write(t, kept, "still open")
	expect(t, first, "still open")
}

func TestAHundredMegabytesSurviveFiveCuts(t *testing.T) {
	server := testserver.Start(t)
	for name, cfg := range map[string]Config{"direct": direct(server), "relayed": relayed(server)} {
		t.Run(name, func(t *testing.T) {
			a, b := pair(t, cfg, cfg)
			transfer(t, dial(t, a), accept(t, b), 100_000_000, 5, func(i int) {
				w := []*Wormhole{a, b}[i%2]
				until(t, w, func() bool { return w.stats.Connections > i })
				cut(t, w)
			})
			assert.GreaterOrEqual(t, b.Stats().Connections, 6)
		})
	}
}

func TestBusyInBothDirections(t *testing.T) {
	cfg := direct(testserver.Start(t))
	cfg.Window = minWindow
	a, b := pair(t, cfg, cfg)
	var group sync.WaitGroup
	defer group.Wait()
	near, echo := dial(t, a), accept(t, b)
	group.Go(func() {
		_, err := io.Copy(echo, echo)
		assert.NoError(t, err)
		assert.NoError(t, echo.Close())
	})
	for _, ends := range [][2]*Subchannel{{near, near}, {dial(t, a), accept(t, b)}, {dial(t, b), accept(t, a)}} {
		group.Go(func() { transfer(t, ends[0], ends[1], 5_000_000, 0, nil) })
	}
}

// stall writes to s in pieces of a size until that blocks, and returns how much it took.
func stall(t testing.TB, s *Subchannel, peer *Wormhole, size int) int {
	written := make(chan int)
	go func() {
		total := 0
		for n, err := 0, error(nil); err == nil; total += n {
			n, err = s.Write(period[:size])
		}
		written <- total
	}()
	until(t, peer, func() bool { return peer.unread > peer.cfg.Window/2 })
	until(t, s.w, func() bool { return s.writePlace.Queued() })
	require.NoError(t, s.SetWriteDeadline(time.Now()))
	return <-written
}

func TestAStalledReaderStopsTheWriter(t *testing.T) {
	cfg := direct(testserver.Start(t))
	cfg.Window = 1 << 20
	a, b := pair(t, cfg, cfg)
	near, far := dial(t, a), accept(t, b)
	written := stall(t, near, b, 50_000)
	assert.Less(t, written, 2*cfg.Window)
	_, err := near.Write([]byte{1})
	require.ErrorIs(t, err, os.ErrDeadlineExceeded)

	talk := dial(t, b) // the other direction is free
	write(t, talk, "hello")
	expect(t, accept(t, a), "hello")

	_, err = io.CopyN(io.Discard, far, int64(written))
	require.NoError(t, err)
	require.NoError(t, a.Flush(t.Context()))
	assert.Zero(t, b.Stats().Unread)
}

func TestShutdownDeliversWhatWasWritten(t *testing.T) {
	a, b := directPair(t)
	near := dial(t, a)
	write(t, near, string(period))
	require.NoError(t, near.Close())
	require.NoError(t, a.Shutdown(t.Context()))
	far := accept(t, b)
	require.NoError(t, b.Close())
	expect(t, far, string(period))
	expectEOF(t, far)
}

func TestShutdownReportsWhatWasNotAcknowledged(t *testing.T) {
	a, b := directPair(t)
	near := dial(t, a)
	require.NoError(t, b.Close())
	write(t, near, "too late")
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	assert.ErrorContains(t, a.Shutdown(ctx), "not acknowledged")
}
