package wiresocket_test

import (
	"context"
	"errors"
	"io"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wiresocket"
)

func TestEventsCanBeReadAfterThePeerHasClosed(t *testing.T) {
	setup{link: lossy}.bothProfiles(t, func(t *testing.T, p *pair) {
		ch := reliable(p.client, 5)
		for n := range 500 {
			require.NoError(t, ch.Send(p.ctx, wiresocket.Event{Type: uint8(n % 255), Payload: numbered(make([]byte, 800), n)}))
		}
		require.NoError(t, p.client.Close())
		<-p.server.Done()

		expectStream(t, p.server.Channel(5), 500, 800)
		_, err := p.server.Channel(5).Recv(p.ctx)
		assert.ErrorIs(t, err, wiresocket.ErrClosedByPeer)
		assert.ErrorIs(t, err, net.ErrClosed)
		assert.ErrorIs(t, p.server.Channel(5).TrySend(wiresocket.Event{}), wiresocket.ErrClosedByPeer)
		assert.ErrorIs(t, ch.TrySend(wiresocket.Event{}), wiresocket.ErrClosed)
		assert.NotErrorIs(t, p.client.Err(), wiresocket.ErrClosedByPeer)
	})
}

func TestCloseSaysWhatWasNotDelivered(t *testing.T) {
	setup{link: lan}.bothProfiles(t, func(t *testing.T, p *pair) {
		p.transfer(7, 8)
		p.path.SetOutage(true)
		for range 3 {
			require.NoError(t, p.client.Channel(5).TrySend(wiresocket.Event{}))
		}
		start := time.Now()
		err := p.client.Close()

		var lost *wiresocket.UndeliveredError
		require.ErrorAs(t, err, &lost)
		assert.Equal(t, []uint64{5, 7, 3}, []uint64{uint64(lost.Channel), lost.First, lost.Count})
		assert.ErrorIs(t, err, wiresocket.ErrTimeout)
		assert.Equal(t, 10*time.Second, time.Since(start))
	})
}

func TestCloseWaitsWhileTheTransferMoves(t *testing.T) {
	setup{link: simnet.Link{Delay: 10 * time.Millisecond, Rate: 100_000}}.bothProfiles(t, func(t *testing.T, p *pair) {
		for range 400 {
			require.NoError(t, reliable(p.client, 5).TrySend(wiresocket.Event{Payload: make([]byte, 1000)}))
		}
		start := time.Now()
		require.NoError(t, p.client.Close())
		assert.Greater(t, time.Since(start), 30*time.Second)
	})
}

func TestTheReasonReachesThePeerAndCannotControlATerminal(t *testing.T) {
	for name, end := range map[string]func(*pair, wiresocket.Reason){
		"shutdown": func(p *pair, r wiresocket.Reason) { require.NoError(t, p.server.Shutdown(p.ctx, r)) },
		"abort":    func(p *pair, r wiresocket.Reason) { p.server.Abort(r) },
	} {
		t.Run(name, func(t *testing.T) {
			setup{link: lan}.run(t, func(t *testing.T, p *pair) {
				reason := wiresocket.Reason{Code: 1 << 40, Text: "bye\x1b[2J\r\n\u009b"}
				end(p, reason)
				<-p.client.Done()
				var closed *wiresocket.CloseError
				require.ErrorAs(t, p.client.Err(), &closed)
				assert.Equal(t, reason, closed.Reason)
				assert.Equal(t, `connection closed by the peer: code 1099511627776: "bye\x1b[2J\r\n\u009b"`, closed.Error())
			})
		})
	}
}

func TestAClientThatMissedTheCloseLearnsItsReason(t *testing.T) {
	setup{link: lan}.run(t, func(t *testing.T, p *pair) {
		p.transfer(1, 8)
		p.path.SetOutage(true)
		p.server.Abort(wiresocket.Reason{Code: 7})
		time.Sleep(time.Minute)
		p.path.SetOutage(false)

		require.NoError(t, p.client.Channel(5).TrySend(wiresocket.Event{}))
		var closed *wiresocket.CloseError
		require.ErrorAs(t, p.client.Channel(5).Flush(p.ctx), &closed)
		assert.EqualValues(t, 7, closed.Code)
	})
}

func TestAWriterIsToldThatTheReaderHasClosed(t *testing.T) {
	setup{link: lan}.bothProfiles(t, func(t *testing.T, p *pair) {
		done := stream(p.ctx, reliable(p.client, 5), 1<<30, 1000)
		ch := p.server.Channel(5)
		expectStream(t, ch, 5, 1000)
		time.Sleep(time.Second) // the writer fills the window, and blocks

		p.path.Down.SetOutage(true) // the first notice is lost
		time.AfterFunc(time.Millisecond, func() { p.path.Down.SetOutage(false) })
		start := time.Now()
		require.NoError(t, ch.Close())
		assert.ErrorIs(t, <-done, wiresocket.ErrClosedByPeer)
		assert.Less(t, time.Since(start), time.Second)
		assert.NoError(t, p.client.Err(), "the connection lives")
	})
}

func TestAChannelReopensWithItsSettings(t *testing.T) {
	setup{link: lossy}.run(t, func(t *testing.T, p *pair) {
		p.client.Channel(5).SetReliable(wiresocket.ReliableCfg{})
		for range 20 {
			ch := p.client.Channel(5)
			require.NoError(t, <-stream(p.ctx, ch, 30, 100))
			require.NoError(t, ch.Close())
			assert.ErrorIs(t, ch.TrySend(wiresocket.Event{}), wiresocket.ErrClosed)
		}
		for range 20 {
			ch, err := p.server.AcceptChannel(p.ctx)
			require.NoError(t, err)
			expectStream(t, ch, 30, 100)
			_, err = ch.Recv(p.ctx)
			require.ErrorIs(t, err, wiresocket.ErrClosedByPeer)
		}
	})
}

func TestHalfClose(t *testing.T) {
	setup{link: lossy}.bothProfiles(t, func(t *testing.T, p *pair) {
		p.transfer(10, 100)
		err := p.client.Channel(5).CloseWrite()
		if p.client.Stats().Profile == wiresocket.ProfileV1 {
			require.ErrorIs(t, err, errors.ErrUnsupported)
			return
		}
		require.NoError(t, err)
		assert.ErrorIs(t, p.client.Channel(5).TrySend(wiresocket.Event{}), wiresocket.ErrClosed)
		for range 2 {
			_, err = p.server.Channel(5).Recv(p.ctx)
			require.ErrorIs(t, err, io.EOF)
		}
		done := stream(p.ctx, reliable(p.server, 5), 100, 100)
		expectStream(t, p.client.Channel(5), 100, 100)
		require.NoError(t, <-done)
	})
}

func TestTheThreeWaysOfEndingAListener(t *testing.T) {
	short := wiresocket.DialConfig{DialTimeout: 2 * time.Second, RekeyAfterTime: time.Second}
	t.Run("StopAccepting", func(t *testing.T) {
		setup{link: lan, client: short}.run(t, func(t *testing.T, p *pair) {
			p.listener.StopAccepting()
			_, err := p.listener.Accept(p.ctx)
			require.ErrorIs(t, err, wiresocket.ErrClosed)
			_, err = p.clientEnd.Dial(p.ctx, p.listener.URL(), short)
			require.ErrorIs(t, err, wiresocket.ErrTimeout)
			p.transfer(10, 10)
			time.Sleep(time.Second)
			assert.EqualValues(t, 1, p.server.Stats().Rekeys)
		})
	})
	t.Run("Shutdown", func(t *testing.T) {
		setup{link: lossy}.bothProfiles(t, func(t *testing.T, p *pair) {
			for n := range 200 {
				require.NoError(t, reliable(p.server, 5).TrySend(wiresocket.Event{Type: uint8(n), Payload: numbered(make([]byte, 1000), n)}))
			}
			require.NoError(t, p.listener.Shutdown(p.ctx))
			expectStream(t, p.client.Channel(5), 200, 1000)
			assert.Zero(t, p.listener.Stats().Conns)
		})
	})
	t.Run("Close", func(t *testing.T) {
		setup{link: lan}.bothProfiles(t, func(t *testing.T, p *pair) {
			require.NoError(t, <-stream(p.ctx, reliable(p.client, 5), 3, 8))
			start := time.Now()
			require.NoError(t, p.listener.Close())
			assert.Zero(t, time.Since(start))
			<-p.client.Done()
			assert.ErrorIs(t, p.client.Err(), wiresocket.ErrClosedByPeer)
			expectStream(t, p.server.Channel(5), 3, 8)
		})
	})
}

func TestEveryBlockingCallObeysItsContext(t *testing.T) {
	setup{link: lan}.bothProfiles(t, func(t *testing.T, p *pair) {
		p.path.SetOutage(true)
		ch, big := reliable(p.client, 5), wiresocket.Event{Payload: make([]byte, 1<<20)}
		for range 400 { // more than the window, so that big stays in the queue and fills it
			require.NoError(t, ch.TrySend(wiresocket.Event{Payload: make([]byte, 1000)}))
		}
		require.NoError(t, ch.TrySend(big))
		sent := ch.Progress().Sent
		for name, call := range map[string]func(context.Context) error{
			"Send":          func(ctx context.Context) error { return ch.Send(ctx, big) },
			"Flush":         ch.Flush,
			"Conn.Flush":    p.client.Flush,
			"Recv":          func(ctx context.Context) error { _, err := ch.Recv(ctx); return err },
			"Conn.Recv":     func(ctx context.Context) error { _, err := p.client.Recv(ctx); return err },
			"AcceptChannel": func(ctx context.Context) error { _, err := p.client.AcceptChannel(ctx); return err },
			"Accept":        func(ctx context.Context) error { _, err := p.listener.Accept(ctx); return err },
			"WaitStatus":    func(ctx context.Context) error { _, err := p.server.WaitStatus(ctx, p.server.Status()); return err },
			"Dial": func(ctx context.Context) error {
				_, err := p.clientEnd.Dial(ctx, p.listener.URL(), wiresocket.DialConfig{})
				return err
			},
		} {
			ctx, cancel := context.WithTimeout(p.ctx, time.Second)
			start := time.Now()
			assert.ErrorIs(t, call(ctx), context.DeadlineExceeded, name)
			assert.Equal(t, time.Second, time.Since(start), name)
			cancel()
		}
		assert.Equal(t, sent, ch.Progress().Sent, "the Send that failed queued nothing")
	})
}

func TestACancelledRecvConsumesNothing(t *testing.T) {
	setup{link: lan}.run(t, func(t *testing.T, p *pair) {
		require.NoError(t, <-stream(p.ctx, reliable(p.client, 5), 1, 8))
		synctest.Wait()
		ctx, cancel := context.WithCancel(p.ctx)
		cancel()
		_, err := p.server.Channel(5).Recv(ctx)
		require.ErrorIs(t, err, context.Canceled)
		expectStream(t, p.server.Channel(5), 1, 8)
	})
}

func TestWhatArrivesDuringACloseIsNotAcknowledged(t *testing.T) {
	setup{link: simnet.Link{Delay: 10 * time.Millisecond}}.run(t, func(t *testing.T, p *pair) {
		p.transfer(10, 100)
		// The first close is lost, so that the next could acknowledge what came in between.
		p.net.SetFilter(func(_ time.Duration, d simnet.Datagram) bool { return d.From == p.listener.Addr() })
		closed := make(chan error, 1)
		go func() { closed <- p.client.Close() }()
		synctest.Wait()
		p.net.SetFilter(nil)

		ch := reliable(p.server, 6)
		require.NoError(t, ch.Send(p.ctx, wiresocket.Event{Payload: []byte("too late")}))
		var lost *wiresocket.UndeliveredError
		require.ErrorAs(t, ch.Flush(p.ctx), &lost)
		assert.EqualValues(t, 1, lost.Count)
		assert.NoError(t, <-closed)
	})
}

// v1 acknowledges nothing of an event until all of it has arrived.
func TestCloseWaitsForOneEventThatTakesLongerThanCloseTimeout(t *testing.T) {
	const size = 2_000_000
	setup{link: lan, client: wiresocket.DialConfig{SendRateLimitBPS: 100_000}}.bothProfiles(t, func(t *testing.T, p *pair) {
		require.NoError(t, reliable(p.client, 5).Send(p.ctx, wiresocket.Event{Payload: numbered(make([]byte, size), 0)}))
		require.NoError(t, p.client.Close())
		expectStream(t, p.server.Channel(5), 1, size)
	})
}

func TestClosingAStalledChannelDoesNotWaitOnABusyOne(t *testing.T) {
	setup{link: lan, server: wiresocket.ServerConfig{MaxChannelCredit: 16 << 10}}.bothProfiles(t, func(t *testing.T, p *pair) {
		stalled := reliable(p.client, 5)
		for range 100 {
			require.NoError(t, stalled.Send(p.ctx, wiresocket.Event{Payload: make([]byte, 1000)}))
		}
		closed := make(chan error, 1)
		go func() { closed <- stalled.Close() }()
		for range 15 {
			require.NoError(t, <-stream(p.ctx, reliable(p.client, 6), 1, 8))
			time.Sleep(time.Second)
		}
		require.Len(t, closed, 1)
		require.ErrorIs(t, <-closed, wiresocket.ErrTimeout)
	})
}
