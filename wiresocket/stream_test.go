package wiresocket_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/net/nettest"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wiresocket"
)

var rough = simnet.Link{Delay: 10 * time.Millisecond, Jitter: 3 * time.Millisecond, Loss: 0.05, Duplicate: 0.02}

func openStream(t testing.TB, c *wiresocket.Conn) *wiresocket.Stream {
	t.Helper()
	s, err := c.OpenStream(t.Context())
	require.NoError(t, err)
	return s
}

func acceptStream(t testing.TB, c *wiresocket.Conn) *wiresocket.Stream {
	t.Helper()
	s, err := c.AcceptStream(t.Context())
	require.NoError(t, err)
	return s
}

// openBoth returns both ends of a stream that the client opens.
func (p *pair) openBoth() (client, server *wiresocket.Stream) {
	client = openStream(p.t, p.client)
	return client, acceptStream(p.t, p.server)
}

// echoStreams returns what arrives on each stream of c, until c ends.
func echoStreams(c *wiresocket.Conn) {
	for {
		s, err := c.AcceptStream(context.Background())
		if err != nil {
			return
		}
		go func() {
			_, _ = s.WriteTo(s)
			_ = s.Close()
		}()
	}
}

// callEcho sends size bytes on a new stream, and checks that they come back.
func callEcho(ctx context.Context, c *wiresocket.Conn, size int) error {
	s, err := c.OpenStream(ctx)
	if err != nil {
		return err
	}
	want := numbered(make([]byte, size), size)
	written := make(chan error, 1)
	go func() {
		_, err := s.Write(want)
		written <- errors.Join(err, s.CloseWrite())
	}()
	got, err := io.ReadAll(s)
	if err == nil && !bytes.Equal(want, got) {
		err = errors.New("the echo differs")
	}
	return errors.Join(err, <-written, s.Close())
}

// fillStream writes until the stream has taken nothing for a second, and returns how much it took.
func fillStream(t testing.TB, s *wiresocket.Stream) (total int) {
	chunk := make([]byte, 64<<10)
	for {
		require.NoError(t, s.SetWriteDeadline(time.Now().Add(time.Second)))
		n, err := s.Write(chunk)
		total += n
		if err != nil && n == 0 {
			require.ErrorIs(t, err, os.ErrDeadlineExceeded)
			require.NoError(t, s.SetWriteDeadline(time.Time{}))
			return total
		}
	}
}

func TestAnOpenedStreamIsANetConn(t *testing.T) {
	nettest.TestConn(t, func() (c1, c2 net.Conn, stop func(), err error) {
		ln, err := wiresocket.Listen("127.0.0.1:0", wiresocket.ServerConfig{})
		if err != nil {
			return nil, nil, nil, err
		}
		dialer := &wiresocket.StreamDialer{URL: ln.URL()}
		c1, err = dialer.DialContext(t.Context(), "", "")
		if err == nil {
			c2, err = ln.AllStreams().Accept()
		}
		return c1, c2, func() { _ = errors.Join(c1.Close(), c2.Close(), dialer.Close(), ln.Close()) }, err
	})
}

func TestEitherEndOpensStreamsOfAnySize(t *testing.T) {
	for name, s := range map[string]setup{
		"defaults":      {link: rough},
		"small buffers": {link: rough, client: wiresocket.DialConfig{MaxConnBuffer: 256 << 10}, server: wiresocket.ServerConfig{MaxConnBuffer: 256 << 10}},
		"small credit":  {link: rough, server: wiresocket.ServerConfig{MaxChannelCredit: 4 << 10, MaxStreams: 3}},
		"small packets": {link: rough, client: wiresocket.DialConfig{MaxPacketSize: 200, MaxStreams: 1}},
		"rekeys":        {link: rough, client: wiresocket.DialConfig{RekeyAfterTime: 200 * time.Millisecond}},
	} {
		t.Run(name, func(t *testing.T) {
			s.run(t, func(t *testing.T, p *pair) {
				var calls sync.WaitGroup
				for _, c := range []*wiresocket.Conn{p.client, p.server} {
					go echoStreams(c)
					for _, size := range []int{0, 1, 63, 64, 65, 1200, 4096, 4097, 8192, 70_000, 600_000} {
						calls.Go(func() { assert.NoError(t, callEcho(p.ctx, c, size), "%d bytes", size) })
					}
				}
				calls.Wait()
				require.NoError(t, p.client.Close())
			})
		})
	}
}

func TestOpeningTakesNoRoundTripAndNeedsNoWrite(t *testing.T) {
	setup{link: simnet.Link{Delay: 50 * time.Millisecond}}.run(t, func(t *testing.T, p *pair) {
		time.Sleep(time.Second)
		assert.Zero(t, elapsed(func() { openStream(t, p.client) }))
		assert.Less(t, elapsed(func() { acceptStream(t, p.server) }), 55*time.Millisecond)

		go echoStreams(p.server)
		assert.Less(t, elapsed(func() { require.NoError(t, callEcho(p.ctx, p.client, 100)) }), 105*time.Millisecond)
	})
}

func TestOpenStreamWaitsAtMaxStreams(t *testing.T) {
	setup{link: rough, server: wiresocket.ServerConfig{MaxStreams: 2}}.run(t, func(t *testing.T, p *pair) {
		first, accepted := p.openBoth()
		p.openBoth()
		require.NoError(t, first.Close())
		time.Sleep(time.Minute)
		_, err := p.client.TryOpenStream()
		require.ErrorIs(t, err, wiresocket.ErrWouldBlock, "the server has not closed its end")
		ctx, cancel := context.WithTimeout(p.ctx, time.Second)
		defer cancel()
		_, err = p.client.OpenStream(ctx)
		require.ErrorIs(t, err, context.DeadlineExceeded)

		require.NoError(t, accepted.Close())
		p.openBoth()
		openStream(t, p.server) // which has a limit of its own
	})
}

func TestStreamsNeedTheFeature(t *testing.T) {
	setup{link: nearby, server: wiresocket.ServerConfig{V1Only: true}}.run(t, func(t *testing.T, p *pair) {
		for _, c := range []*wiresocket.Conn{p.client, p.server} {
			assert.False(t, c.Features().Has(wiresocket.FeatureStreams))
			_, err := c.OpenStream(p.ctx)
			require.ErrorIs(t, err, errors.ErrUnsupported)
			_, err = c.AcceptStream(p.ctx)
			require.ErrorIs(t, err, errors.ErrUnsupported)
		}
		s, _ := p.streams()
		require.ErrorIs(t, s.Abort(1), errors.ErrUnsupported)
		require.ErrorIs(t, s.Wait(p.ctx), errors.ErrUnsupported)
	})
}

func TestCloseReturnsAtOnceAndTheConnectionWaitsForDelivery(t *testing.T) {
	setup{link: simnet.Link{Delay: 20 * time.Millisecond, Rate: 200_000, Queue: 100 * time.Millisecond}}.run(t, func(t *testing.T, p *pair) {
		client := openStream(t, p.client)
		want := numbered(make([]byte, 400_000), 1)
		assert.Zero(t, elapsed(func() {
			_, err := client.Write(want)
			require.NoError(t, errors.Join(err, client.Close()))
		}))
		require.NoError(t, p.client.Close(), "though it takes longer than CloseTimeout")
		require.NoError(t, client.Flush(p.ctx))

		<-p.server.Done()
		require.NoError(t, iotest.TestReader(acceptStream(t, p.server), want))
		_, err := p.server.AcceptStream(p.ctx)
		require.ErrorIs(t, err, wiresocket.ErrClosedByPeer)
	})
}

func TestBytesThatAClosedStreamLosesAreReported(t *testing.T) {
	setup{link: nearby}.run(t, func(t *testing.T, p *pair) {
		client, server := p.openBoth()
		p.path.SetOutage(true)
		_, err := client.Write(make([]byte, 5000))
		require.NoError(t, errors.Join(err, client.Close()))

		lost, ok := errors.AsType[*wiresocket.UndeliveredStreamsError](p.client.Close())
		require.True(t, ok)
		assert.Equal(t, 1, lost.Streams)
		assert.EqualValues(t, 5000, lost.Bytes)
		require.Error(t, client.Flush(p.ctx))
		_, err = server.Read(make([]byte, 1))
		require.ErrorIs(t, err, wiresocket.ErrTimeout)
	})
}

func TestAPeersCloseFailsWritesAndLeavesItsBytesReadable(t *testing.T) {
	setup{link: rough}.run(t, func(t *testing.T, p *pair) {
		client, server := p.openBoth()
		fillStream(t, client)
		_, err := server.Write([]byte("too large"))
		require.NoError(t, errors.Join(err, server.Close()))

		_, err = client.Write([]byte("more"))
		require.ErrorIs(t, err, wiresocket.ErrClosedByPeer)
		require.ErrorIs(t, client.Wait(p.ctx), wiresocket.ErrClosedByPeer)
		require.NoError(t, iotest.TestReader(client, []byte("too large")))
		require.NoError(t, client.Close())
		require.ErrorIs(t, client.Close(), net.ErrClosed)
	})
}

func TestAbortWithdrawsWhatIsQueuedAndIsNoEOF(t *testing.T) {
	setup{link: simnet.Link{Delay: 10 * time.Millisecond, Rate: 1_000_000, Queue: 20 * time.Millisecond, Loss: 0.02}}.run(t, func(t *testing.T, p *pair) {
		client, server := p.openBoth()
		var blocked sync.WaitGroup
		expectAbort := func(remote bool, call func() error) {
			blocked.Go(func() {
				abort, _ := errors.AsType[*wiresocket.StreamError](call())
				assert.Equal(t, &wiresocket.StreamError{Code: 1 << 63, Remote: remote}, abort)
			})
		}
		for s, remote := range map[*wiresocket.Stream]bool{client: false, server: true} {
			expectAbort(remote, func() error { _, err := s.Write(make([]byte, 5<<20)); return err })
			expectAbort(remote, func() error { _, err := io.Copy(io.Discard, s); return err })
			expectAbort(remote, func() error { return s.Wait(p.ctx) })
		}
		time.Sleep(time.Second)
		require.NoError(t, client.Abort(1<<63))
		assert.Less(t, elapsed(blocked.Wait), time.Second)
		expectAbort(true, server.CloseWrite)
		expectAbort(false, func() error { return client.Flush(p.ctx) })
		blocked.Wait()

		require.NoError(t, errors.Join(server.Close(), p.client.Close()))
		assert.Less(t, p.client.Stats().BytesSent, uint64(250_000))
	})
}

func TestAnAbortAfterCloseWithdrawsNothing(t *testing.T) {
	setup{link: rough}.run(t, func(t *testing.T, p *pair) {
		client, server := p.openBoth()
		_, err := client.Write([]byte("whole"))
		require.NoError(t, errors.Join(err, client.Close()))
		require.ErrorIs(t, client.Abort(1), wiresocket.ErrClosed)
		require.NoError(t, iotest.TestReader(server, []byte("whole")))
	})
}

func TestStreamsThatAreNotReadDelayNothingElse(t *testing.T) {
	for _, c := range []struct{ buffer, stalled int }{{0, 1}, {0, 150}, {256 << 10, 1}, {256 << 10, 40}, {16 << 20, 1000}} {
		s := withBuffer(c.buffer)
		s.link = nearby
		s.run(t, func(t *testing.T, p *pair) {
			var filling sync.WaitGroup
			stalled := make([]*wiresocket.Stream, c.stalled)
			written := make([]int, c.stalled)
			for i := range stalled {
				var client *wiresocket.Stream
				client, stalled[i] = p.openBoth()
				filling.Go(func() {
					written[i] = fillStream(t, client)
					assert.NoError(t, client.Close())
				})
			}
			filling.Wait()
			go echoStreams(p.server)
			assert.Less(t, elapsed(func() { require.NoError(t, callEcho(p.ctx, p.client, 200)) }), 15*time.Millisecond, "%+v", c)
			assert.Less(t, elapsed(func() { require.NoError(t, callEcho(p.ctx, p.client, 1<<20)) }), 3*time.Second, "%+v", c)
			p.transfer(100, 10_000)
			for i, s := range stalled {
				n, err := io.Copy(io.Discard, s)
				require.NoError(t, err)
				require.EqualValues(t, written[i], n)
			}
		})
	}
}

// A rateMeter counts what each of several flows delivers.
type rateMeter struct {
	mu    sync.Mutex
	bytes map[string]int
}

func (m *rateMeter) run(name string, from, to *wiresocket.Stream) {
	go func() { _, _ = from.ReadFrom(zeros{}) }()
	go func() {
		buf := make([]byte, 64<<10)
		for n, err := 0, error(nil); err == nil; {
			n, err = to.Read(buf)
			m.mu.Lock()
			m.bytes[name] += n
			m.mu.Unlock()
		}
	}()
}

// shares returns each flow's part of what arrives in three seconds, after one to settle.
func (m *rateMeter) shares() map[string]float64 {
	time.Sleep(time.Second)
	m.mu.Lock()
	clear(m.bytes)
	m.mu.Unlock()
	time.Sleep(3 * time.Second)
	m.mu.Lock()
	defer m.mu.Unlock()
	total := 0
	for _, n := range m.bytes {
		total += n
	}
	shares := map[string]float64{}
	for name, n := range m.bytes {
		shares[name] = float64(n) / float64(total)
	}
	return shares
}

type zeros struct{}

func (zeros) Read(p []byte) (int, error) {
	clear(p)
	return len(p), nil
}

func TestStreamsAndChannelsShareTheLinkByPriority(t *testing.T) {
	setup{link: simnet.Link{Delay: 10 * time.Millisecond, Rate: 10_000_000, Queue: 20 * time.Millisecond}}.run(t, func(t *testing.T, p *pair) {
		m := rateMeter{bytes: map[string]int{}}
		senders := map[string]*wiresocket.Stream{}
		for name, open := range map[string]func() (_, _ *wiresocket.Stream){"a": p.openBoth, "b": p.openBoth, "channel": p.streams} {
			from, to := open()
			senders[name] = from
			m.run(name, from, to)
		}
		assert.InDeltaMapValues(t, map[string]float64{"a": 0.25, "b": 0.25, "channel": 0.5}, m.shares(), 0.02)
		senders["b"].SetPriority(1)
		assert.Greater(t, m.shares()["b"], 0.98)
		senders["channel"].SetPriority(2)
		assert.Greater(t, m.shares()["channel"], 0.98)

		quiet, accepted := p.openBoth()
		require.NoError(t, quiet.Abort(3))
		assert.Less(t, elapsed(func() { require.Error(t, accepted.Wait(p.ctx)) }), 100*time.Millisecond, "an ending passes all data")
	})
}

func TestAStreamFillsALongPath(t *testing.T) {
	setup{link: simnet.Link{Delay: 100 * time.Millisecond, Rate: 200_000_000, Queue: 200 * time.Millisecond}}.run(t, func(t *testing.T, p *pair) {
		client, server := p.openBoth()
		go func() { _, _ = client.ReadFrom(zeros{}) }()
		_, err := io.CopyN(io.Discard, server, 30e6)
		require.NoError(t, err)
		assert.Less(t, elapsed(func() { _, err = io.CopyN(io.Discard, server, 25e6) }), 1250*time.Millisecond)
		require.NoError(t, err)
	})
}

func TestConcurrentWritesDoNotMix(t *testing.T) {
	const writers, size = 8, 300_000
	setup{link: nearby}.run(t, func(t *testing.T, p *pair) {
		client, server := p.openBoth()
		for i := range byte(writers) {
			go func() {
				_, err := client.Write(bytes.Repeat([]byte{i}, size))
				assert.NoError(t, err)
			}()
		}
		got := make([]byte, size)
		for range writers {
			_, err := io.ReadFull(server, got)
			require.NoError(t, err)
			require.Equal(t, size, bytes.Count(got, got[:1]))
		}
	})
}

func TestTheTryCallsOfAStreamNeverWait(t *testing.T) {
	for _, open := range []func(*pair) (_, _ *wiresocket.Stream){(*pair).openBoth, (*pair).streams} {
		setup{link: nearby}.run(t, func(t *testing.T, p *pair) {
			_, err := p.server.TryAcceptStream()
			require.ErrorIs(t, err, wiresocket.ErrWouldBlock)
			client, server := open(p)
			buf := make([]byte, 8<<20)
			_, err = server.TryRead(buf)
			require.ErrorIs(t, err, wiresocket.ErrWouldBlock)
			written, err := client.TryWrite(buf)
			require.ErrorIs(t, err, wiresocket.ErrWouldBlock)
			require.Positive(t, written)

			require.NoError(t, client.Flush(p.ctx))
			read, err := server.TryRead(buf)
			require.NoError(t, err)
			assert.Equal(t, written, read)
		})
	}
}

func TestAStreamOutlivesAMoveAndAnOutage(t *testing.T) {
	setup{link: rough, client: wiresocket.DialConfig{Persistent: true}}.run(t, func(t *testing.T, p *pair) {
		go echoStreams(p.server)
		done := make(chan error)
		go func() { done <- callEcho(p.ctx, p.client, 3<<20) }()
		time.Sleep(100 * time.Millisecond)
		p.moveClient(9, 999)
		time.Sleep(100 * time.Millisecond)
		p.path.SetOutage(true)
		time.Sleep(5 * time.Minute)
		p.path.SetOutage(false)
		require.NoError(t, <-done)
		assert.Positive(t, p.client.Status().Resumes)
	})
}

func TestAResetFailsStreamsAndKeepsWhatHasArrived(t *testing.T) {
	key := newKey(t)
	setup{link: nearby, client: wiresocket.DialConfig{Persistent: true}, server: wiresocket.ServerConfig{Key: key}}.run(t, func(t *testing.T, p *pair) {
		cut, _ := p.openBoth()
		pushed := openStream(t, p.server)
		_, err := pushed.Write([]byte("last words"))
		require.NoError(t, errors.Join(err, pushed.Close(), p.listener.Shutdown(p.ctx)))
		_, err = cut.Read(make([]byte, 1))
		require.ErrorIs(t, err, wiresocket.ErrReset)
		_, err = cut.Write([]byte("x"))
		require.ErrorIs(t, err, wiresocket.ErrReset)

		done := make(chan error)
		go func() { done <- callEcho(p.ctx, p.client, 5000) }()
		synctest.Wait()
		p.listener, err = p.serverEnd.Listen(wiresocket.ServerConfig{Key: key})
		require.NoError(t, err)
		go echoStreams(p.acceptOne())
		require.NoError(t, <-done, "OpenStream waits for the next server")
		require.NoError(t, iotest.TestReader(acceptStream(t, p.client), []byte("last words")))
	})
}

func TestCopyingReportsTheErrorOfEitherSide(t *testing.T) {
	setup{link: nearby}.run(t, func(t *testing.T, p *pair) {
		client, server := p.openBoth()
		n, err := client.ReadFrom(io.MultiReader(io.LimitReader(zeros{}, 300_000), iotest.ErrReader(io.ErrNoProgress)))
		require.ErrorIs(t, err, io.ErrNoProgress)
		assert.EqualValues(t, 300_000, n)
		r, w := io.Pipe()
		require.NoError(t, r.CloseWithError(io.EOF))
		_, err = server.WriteTo(w)
		require.ErrorIs(t, err, io.EOF, "only the reader's EOF is a success")
	})
}

func TestUnreadStreamsThatWereClosedOneByOneLeaveRoom(t *testing.T) {
	s := withBuffer(8 << 20)
	s.link = nearby
	s.run(t, func(t *testing.T, p *pair) {
		for range 500 {
			client, _ := p.openBoth()
			_, _ = client.TryWrite(make([]byte, 300_000))
			require.NoError(t, errors.Join(client.Close(), client.Flush(p.ctx)))
		}
		go echoStreams(p.server)
		assert.Less(t, elapsed(func() { require.NoError(t, callEcho(p.ctx, p.client, 1<<20)) }), time.Second)
	})
}

func TestAStreamThatAShutdownCutsShortIsNoEOF(t *testing.T) {
	for _, end := range []func(*wiresocket.Stream) error{(*wiresocket.Stream).Close, (*wiresocket.Stream).CloseWrite} {
		setup{link: slowLink}.run(t, func(t *testing.T, p *pair) {
			client, server := p.openBoth()
			go func() {
				_, _ = server.ReadFrom(zeros{})
				_ = end(server)
			}()
			time.AfterFunc(time.Second, func() { assert.NoError(t, p.listener.Shutdown(p.ctx)) })
			_, err := io.Copy(io.Discard, client)
			require.Error(t, err)
			time.Sleep(time.Minute)
		})
	}
}

var slowLink = simnet.Link{Delay: 10 * time.Millisecond, Rate: 1_000_000, Queue: 20 * time.Millisecond}

func TestAReaderCanStopAStreamThatItsWriterHasClosed(t *testing.T) {
	for _, stop := range []func(*wiresocket.Stream) error{(*wiresocket.Stream).Close, func(s *wiresocket.Stream) error { return s.Abort(7) }} {
		setup{link: slowLink}.run(t, func(t *testing.T, p *pair) {
			client, server := p.openBoth()
			_, err := client.Write(make([]byte, 500_000))
			require.NoError(t, errors.Join(err, client.Close()))
			time.Sleep(200 * time.Millisecond)
			require.NoError(t, stop(server))
			require.Error(t, client.Flush(p.ctx))
			time.Sleep(time.Minute)
			assert.Less(t, p.client.Stats().BytesSent, uint64(100_000))
		})
	}
}

func TestAnEndThatNeverArrivesIsReported(t *testing.T) {
	setup{link: nearby}.run(t, func(t *testing.T, p *pair) {
		client, _ := p.openBoth()
		p.path.SetOutage(true)
		require.NoError(t, client.Close())
		require.ErrorAs(t, p.client.Close(), new(*wiresocket.UndeliveredStreamsError))
	})
}

func TestUnacceptedStreamsOutliveSeveralResets(t *testing.T) {
	cfg := wiresocket.ServerConfig{Key: newKey(t)}
	setup{link: nearby, client: wiresocket.DialConfig{Persistent: true}, server: cfg}.run(t, func(t *testing.T, p *pair) {
		for i := range byte(4) {
			pushed := openStream(t, p.server)
			_, err := pushed.Write([]byte{i})
			require.NoError(t, errors.Join(err, pushed.Close(), pushed.Flush(p.ctx)))
			p.restart(cfg)
			p.server, err = p.listener.Accept(p.ctx)
			require.NoError(t, err)
		}
		for i := range byte(4) {
			require.NoError(t, iotest.TestReader(acceptStream(t, p.client), []byte{i}))
		}
	})
}

func TestCopyingToAStreamCutsNoMessage(t *testing.T) {
	setup{link: nearby}.run(t, func(t *testing.T, p *pair) {
		client, _ := p.streams()
		_, err := io.Copy(client, readerFunc(func(buf []byte) (int, error) {
			assert.GreaterOrEqual(t, len(buf), 32<<10)
			return 0, io.EOF
		}))
		require.NoError(t, err)
	})
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }
