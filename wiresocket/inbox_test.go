package wiresocket_test

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/wiresocket"
)

func (p *pair) dialMany(n int) []*wiresocket.Conn {
	clients := make([]*wiresocket.Conn, n)
	for i := range clients {
		var err error
		clients[i], err = p.clientEnd.Dial(p.ctx, p.listener.URL(), wiresocket.DialConfig{})
		require.NoError(p.t, err)
	}
	return clients
}

func TestOneLoopServesManyPeersInOrderWithNoGoroutineForEach(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const peers, events = 1000, 3
		p := setup{link: nearby}.listen(t)
		inbox, goroutines := p.listener.Inbox(), countGoroutines()
		clients := p.dialMany(peers)
		for _, c := range clients {
			for n := range events {
				require.NoError(t, reliable(c, 7).Send(p.ctx, wiresocket.Event{Type: uint8(n)}))
			}
		}
		seen := map[*wiresocket.Conn]int{}
		for range peers * (1 + events) {
			n, err := inbox.Recv(p.ctx)
			require.NoError(t, err)
			seen[n.Conn]++
			if seen[n.Conn] == 1 {
				require.Equal(t, wiresocket.Arrived, n.Kind)
			} else {
				require.Equal(t, wiresocket.Received, n.Kind)
				require.Equal(t, wiresocket.Event{Channel: 7, Type: uint8(seen[n.Conn] - 2)}, n.Event)
			}
		}
		time.Sleep(time.Second)
		synctest.Wait()
		assert.LessOrEqual(t, countGoroutines(), goroutines+5)
		_, err := inbox.TryRecv(nil)
		require.ErrorIs(t, err, wiresocket.ErrWouldBlock)

		p.listener.StopAccepting()
		for _, c := range clients {
			c.Abort(wiresocket.Reason{Code: 9})
		}
		for range peers {
			n, err := inbox.Recv(p.ctx)
			require.NoError(t, err)
			require.Equal(t, wiresocket.Ended, n.Kind)
			var closed *wiresocket.CloseError
			require.ErrorAs(t, n.Err, &closed)
			require.EqualValues(t, 9, closed.Code)
			delete(seen, n.Conn)
		}
		assert.Empty(t, seen)
		_, err = inbox.Recv(p.ctx)
		assert.ErrorIs(t, err, wiresocket.ErrClosed)
		assert.Zero(t, p.listener.Stats().Buffered)
	})
}

func TestAFloodInTheInboxHoldsUpNoOtherPeer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := setup{link: nearby}.listen(t)
		clients := p.dialMany(2)
		require.NoError(t, <-stream(p.ctx, reliable(clients[0], 1), 1000, 8))
		require.NoError(t, <-stream(p.ctx, reliable(clients[1], 2), 1, 8))
		var channels []uint8
		for range 5 {
			n, err := p.listener.Inbox().TryRecv(nil)
			require.NoError(t, err)
			channels = append(channels, n.Event.Channel)
		}
		assert.Contains(t, channels, uint8(2))
	})
}

func TestTheInboxTellsOfAnEndFromThisSideAfterTheLastEvent(t *testing.T) {
	setup{link: nearby}.bothProfiles(t, func(t *testing.T, p *pair) {
		inbox := p.listener.Inbox()
		client := p.dialMany(1)[0]
		require.NoError(t, <-stream(p.ctx, reliable(client, 1), 1, 8))
		require.NoError(t, p.listener.Close())
		var kinds []wiresocket.NoticeKind
		n, err := inbox.Recv(p.ctx)
		for ; err == nil; n, err = inbox.Recv(p.ctx) {
			kinds = append(kinds, n.Kind)
		}
		assert.ErrorIs(t, err, wiresocket.ErrClosed)
		assert.Equal(t, []wiresocket.NoticeKind{wiresocket.Arrived, wiresocket.Received, wiresocket.Ended}, kinds)
	})
}

func TestSeveralLoopsShareAnInboxAndAllEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const peers, events = 20, 500
		p := setup{link: nearby}.listen(t)
		var received atomic.Int64
		var loops sync.WaitGroup
		for range 4 {
			loops.Go(func() {
				n, err := p.listener.Inbox().Recv(p.ctx)
				for ; err == nil; n, err = p.listener.Inbox().RecvInto(p.ctx, n.Event.Payload) {
					if n.Kind == wiresocket.Received {
						received.Add(1)
					}
				}
				assert.ErrorIs(t, err, wiresocket.ErrClosed)
			})
		}
		for _, c := range p.dialMany(peers) {
			require.NoError(t, <-stream(p.ctx, reliable(c, 1), events, 64))
		}
		require.NoError(t, p.listener.Shutdown(p.ctx))
		loops.Wait()
		assert.EqualValues(t, peers*events, received.Load())
	})
}

func TestAnInboxObeysItsContextAndConsumesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := setup{link: nearby}.listen(t)
		ctx, cancel := context.WithTimeout(p.ctx, time.Second)
		defer cancel()
		_, err := p.listener.Inbox().Recv(ctx)
		require.ErrorIs(t, err, context.DeadlineExceeded)
		p.dialMany(1)
		time.Sleep(time.Second)
		_, err = p.listener.Inbox().Recv(ctx)
		require.ErrorIs(t, err, context.DeadlineExceeded)
		n, err := p.listener.Inbox().Recv(p.ctx)
		require.NoError(t, err)
		assert.Equal(t, wiresocket.Arrived, n.Kind)
	})
}
