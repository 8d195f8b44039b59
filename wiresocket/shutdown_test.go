package wiresocket_test

import (
	"context"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wiresocket"
)

func TestTwoEndsThatShutDownWithUnreadDataBothReturn(t *testing.T) {
	for _, link := range []simnet.Link{lan, wan} {
		for _, channels := range []uint8{1, 5} {
			setup{link: link}.bothProfiles(t, func(t *testing.T, p *pair) {
				for _, c := range []*wiresocket.Conn{p.client, p.server} {
					for id := range channels {
						stream(p.ctx, reliable(c, id), 1000, 9000)
					}
				}
				time.Sleep(10 * time.Second)
				require.NotZero(t, p.client.Channel(0).Queued())
				ctx, cancel := context.WithTimeout(p.ctx, 30*time.Second)
				defer cancel()
				var both sync.WaitGroup
				both.Go(func() { _ = p.client.Shutdown(ctx, wiresocket.Reason{}) })
				both.Go(func() { _ = p.server.Shutdown(ctx, wiresocket.Reason{}) })
				both.Wait()
				assert.NoError(t, ctx.Err())
			})
		}
	}
}

func TestAShutdownFreesAnEchoServerThatWaitsForItToRead(t *testing.T) {
	setup{link: lan}.bothProfiles(t, func(t *testing.T, p *pair) {
		go func() {
			ch := reliable(p.server, 5)
			for e, err := ch.Recv(p.ctx); err == nil; e, err = ch.Recv(p.ctx) {
				_ = ch.Send(p.ctx, e)
			}
		}()
		stream(p.ctx, reliable(p.client, 5), 10_000, 9000)
		time.Sleep(5 * time.Second)
		require.NotZero(t, p.client.Channel(5).Queued())
		assert.NoError(t, p.client.Close())
	})
}

func TestEventsCanBeReadWhileAShutdownMoves(t *testing.T) {
	setup{link: simnet.Link{Delay: 10 * time.Millisecond, Rate: simnet.Mbit}}.bothProfiles(t, func(t *testing.T, p *pair) {
		require.NoError(t, <-stream(p.ctx, reliable(p.server, 6), 5, 8))
		for range 400 {
			require.NoError(t, reliable(p.client, 5).TrySend(wiresocket.Event{Payload: make([]byte, 1000)}))
		}
		done := make(chan error)
		go func() { done <- p.client.Close() }()
		time.Sleep(2 * time.Second)
		expectStream(t, p.client.Channel(6), 5, 8)
		assert.NoError(t, <-done)
	})
}

func TestAnIdleStreamWaitsItsTimeoutOnce(t *testing.T) {
	serving(t, wiresocket.ServerConfig{CloseTimeout: 4 * time.Second}, func(t *testing.T, p *pair) {
		_, err := p.tryDial(wiresocket.DialConfig{})
		require.NoError(t, err)
		s, err := p.listener.Streams().Accept()
		require.NoError(t, err)
		p.path.SetOutage(true)
		start := time.Now()
		require.NoError(t, s.Close())
		assert.Equal(t, 4*time.Second, time.Since(start))
	})
}

func TestAListenersShutdownTellsEveryClientOnANarrowLink(t *testing.T) {
	for name, c := range map[string]struct {
		link simnet.Link
		v1   bool
	}{
		"100 Mbit/s":     {link: simnet.Link{Delay: time.Millisecond, Rate: 100 * simnet.Mbit, Queue: time.Millisecond}},
		"100 Mbit/s, v1": {link: simnet.Link{Delay: time.Millisecond, Rate: 100 * simnet.Mbit, Queue: time.Millisecond}, v1: true},
		"5 Mbit/s, v1":   {link: simnet.Link{Delay: time.Millisecond, Rate: 5 * simnet.Mbit, Queue: 20 * time.Millisecond}, v1: true},
		"2 Mbit/s":       {link: simnet.Link{Delay: 20 * time.Millisecond, Rate: 2 * simnet.Mbit, Queue: 10 * time.Millisecond}},
		"lossy":          {link: simnet.Link{Delay: 5 * time.Millisecond, Rate: 10 * simnet.Mbit, Queue: 5 * time.Millisecond, Loss: 0.1}},
	} {
		t.Run(name, func(t *testing.T) {
			serving(t, wiresocket.ServerConfig{}, func(t *testing.T, p *pair) {
				cfg := wiresocket.DialConfig{Key: newKey(t), V1Only: c.v1}
				clients := make([]*wiresocket.Conn, 700)
				for i := range clients {
					var err error
					clients[i], err = p.tryDial(cfg)
					require.NoError(t, err)
				}
				time.Sleep(time.Second)
				p.path.Set(c.link)
				require.NoError(t, p.listener.Shutdown(p.ctx))
				time.Sleep(time.Second)
				for _, client := range clients {
					require.ErrorIs(t, client.Err(), wiresocket.ErrClosedByPeer)
				}
			})
		})
	}
}

func TestAClientThatHasJustDialledHearsTheListenersReason(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := setup{link: wan}.listen(t)
		client, err := p.tryDial(wiresocket.DialConfig{Persistent: true})
		require.NoError(t, err)
		reason := wiresocket.Reason{Code: 7, Text: "for good"}
		require.NoError(t, p.listener.ShutdownWithReason(p.ctx, reason))
		time.Sleep(time.Second)
		var closed *wiresocket.CloseError
		require.ErrorAs(t, client.Err(), &closed)
		assert.Equal(t, reason, closed.Reason)
	})
}

func TestAListenersShutdownResetsAPersistentClientOnce(t *testing.T) {
	cfg := wiresocket.DialConfig{Persistent: true, Key: newKey(t)}
	setup{link: lan, client: cfg}.run(t, func(t *testing.T, p *pair) {
		// A second connection of the same key keeps the server answering its handshakes.
		idle := p.client
		p.dialAndAccept(cfg)
		stream(p.ctx, reliable(p.server, 5), 1000, 9000)
		time.Sleep(time.Second)
		ctx, cancel := context.WithTimeout(p.ctx, 20*time.Second)
		defer cancel()
		require.Error(t, p.listener.Shutdown(ctx))

		_, err := idle.TryRecv(nil)
		require.ErrorIs(t, err, wiresocket.ErrReset)
		assert.ErrorContains(t, err, "shutting down")
		assert.NotErrorIs(t, err, wiresocket.ErrOverloaded)
		assert.EqualValues(t, 1, idle.Status().Resets)
	})
}
func TestCloseWaitsOnALinkThatHasSlowedToATrickle(t *testing.T) {
	for _, rate := range []int64{16_000, 32_000, 100_000} {
		setup{link: simnet.Link{Delay: 20 * time.Millisecond}}.run(t, func(t *testing.T, p *pair) {
			for range 5 {
				p.transfer(1, 8)
			}
			p.path.Set(simnet.Link{Delay: 20 * time.Millisecond, Rate: rate})
			for n := range 90 {
				require.NoError(t, p.client.Channel(5).TrySend(wiresocket.Event{Type: uint8(n), Payload: numbered(make([]byte, 1000), n)}))
			}
			require.NoError(t, p.client.Close(), "at %d bit/s", rate)
			expectStream(t, p.server.Channel(5), 90, 1000)
		})
	}
}

func TestAShutdownKeepsUnreadEventsThatBlockNobody(t *testing.T) {
	setup{link: lan}.bothProfiles(t, func(t *testing.T, p *pair) {
		require.NoError(t, <-stream(p.ctx, reliable(p.server, 6), 40, 100))
		stream(p.ctx, reliable(p.client, 5), 10_000, 9000)
		time.Sleep(time.Second)
		done := make(chan error)
		go func() { done <- p.client.Close() }()
		time.Sleep(8 * time.Second) // the server reads nothing meanwhile
		expectStream(t, p.client.Channel(6), 40, 100)
		go p.discardEvents(p.server.Channel(5), 10_000) //nolint:errcheck // the close ends it
		assert.NoError(t, <-done)
	})
}
