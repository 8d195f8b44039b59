package wiresocket_test

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wiresocket"
)

func endingIn(t *testing.T, d time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), d)
	t.Cleanup(cancel)
	return ctx
}

var steadyLink = simnet.Link{Delay: 20 * time.Millisecond}

func sendThreeLargeEvents(t *testing.T, cfg wiresocket.UnreliableCfg, f func(*testing.T, *pair)) {
	s := withBuffer(256 << 10)
	s.client = wiresocket.DialConfig{}
	s.link = steadyLink
	s.run(t, func(t *testing.T, p *pair) {
		go func() {
			for err := error(nil); err == nil; {
				_, err = p.server.Recv(p.ctx)
			}
		}()
		for id := range uint8(3) {
			ch := p.client.Channel(id)
			require.NoError(t, ch.SetUnreliable(cfg))
			require.NoError(t, ch.Send(p.ctx, numberedEvent(150_000, 0)))
		}
		f(t, p)
	})
}

func TestReceiptOfAnEventWhosePartWasTurnedAway(t *testing.T) {
	sendThreeLargeEvents(t, wiresocket.UnreliableCfg{Receipts: true}, func(t *testing.T, p *pair) {
		for id := range uint8(3) {
			_, err := p.client.Channel(id).Receipt(endingIn(t, time.Minute))
			assert.NoError(t, err, "channel %d; server holds %d", id, p.server.Stats().Buffered)
		}
	})
}

func TestResentPartsOfSeveralChannelsDoNotDeadlock(t *testing.T) {
	sendThreeLargeEvents(t, wiresocket.UnreliableCfg{Order: wiresocket.Latest, Resend: true}, func(t *testing.T, p *pair) {
		for id := range uint8(3) {
			assert.NoError(t, p.client.Channel(id).Flush(endingIn(t, time.Minute)), "channel %d; received %d", id, p.server.Stats().EventsReceived)
		}
	})
}

func TestFlushEndsWhileSendingGoesOn(t *testing.T) {
	for _, cfg := range []wiresocket.UnreliableCfg{{}, {Order: wiresocket.Latest}} {
		setup{link: steadyLink}.run(t, func(t *testing.T, p *pair) {
			ch := unreliable(t, p.client, cfg)
			go func() {
				for ch.Send(p.ctx, numberedEvent(8, 0)) == nil {
					select {
					case <-p.ctx.Done():
					case <-time.After(16 * time.Millisecond):
					}
				}
			}()
			time.Sleep(time.Second)
			assert.NoError(t, ch.Flush(endingIn(t, 20*time.Second)), "order %d", cfg.Order)
		})
	}
}

func TestLastValueOfAReopenedChannel(t *testing.T) {
	cfg := wiresocket.UnreliableCfg{Order: wiresocket.Latest, Resend: true}
	t.Run("own close", func(t *testing.T) {
		setup{link: steadyLink}.run(t, func(t *testing.T, p *pair) {
			old := p.server.Channel(1)
			ch := unreliable(t, p.client, cfg)
			require.NoError(t, ch.TrySend(numberedEvent(8, 1)))
			_ = ch.Shutdown(endingIn(t, time.Millisecond))
			require.NoError(t, p.client.Channel(1).TrySend(numberedEvent(8, 2)))
			time.Sleep(time.Second)
			e, err := old.TryRecv(nil)
			require.NoError(t, err)
			assert.Equal(t, 1, numberOf(e), "the old opening")
			_, err = old.TryRecv(nil)
			require.Error(t, err)
			_, err = p.server.Channel(1).TryRecv(nil)
			assert.NoError(t, err, "the new opening")
		})
	})
	t.Run("lost answer", func(t *testing.T) {
		setup{link: steadyLink}.run(t, func(t *testing.T, p *pair) {
			ch := unreliable(t, p.client, cfg)
			require.NoError(t, ch.TrySend(numberedEvent(8, 1)))
			time.Sleep(time.Second)
			_ = p.server.Channel(1).Shutdown(endingIn(t, time.Millisecond))
			p.path.Up.SetOutage(true)
			_, err := ch.Recv(p.ctx)
			require.ErrorIs(t, err, wiresocket.ErrClosedByPeer)
			time.Sleep(time.Millisecond)
			p.path.Up.SetOutage(false)
			ch = p.client.Channel(1)
			require.NoError(t, ch.TrySend(numberedEvent(8, 2)))
			require.NoError(t, ch.Flush(p.ctx))
			_, err = p.server.Channel(1).Recv(endingIn(t, time.Minute))
			assert.NoError(t, err)
		})
	})
}

func TestSetRepairDuringAnInterruption(t *testing.T) {
	for _, during := range []bool{false, true} {
		s := setup{link: steadyLink, client: wiresocket.DialConfig{Persistent: true}}
		s.run(t, func(t *testing.T, p *pair) {
			ch := reliable(p.client, 5)
			if !during {
				require.NoError(t, ch.SetRepair(true))
			}
			p.path.SetOutage(true)
			for p.client.Status().Interruptions == 0 {
				time.Sleep(time.Second)
			}
			if during {
				require.NoError(t, ch.SetRepair(true))
			}
			p.path.Set(simnet.Link{Delay: 20 * time.Millisecond, Loss: 0.1})
			p.path.SetOutage(false)
			time.Sleep(20 * time.Second)
			for n := range 500 {
				require.NoError(t, ch.Send(p.ctx, numberedEvent(200, n)))
				time.Sleep(16 * time.Millisecond)
			}
			assert.Positive(t, p.server.Stats().PacketsRepaired)
		})
	}
}

func TestReceiptEndsWhenThePeerCloses(t *testing.T) {
	setup{link: steadyLink}.run(t, func(t *testing.T, p *pair) {
		ch := unreliable(t, p.client, wiresocket.UnreliableCfg{Receipts: true})
		require.NoError(t, p.server.Channel(1).Shutdown(p.ctx))
		require.ErrorIs(t, ch.TrySend(numberedEvent(8, 0)), wiresocket.ErrClosedByPeer)
		_, err := ch.Receipt(endingIn(t, time.Minute))
		assert.ErrorIs(t, err, wiresocket.ErrClosedByPeer)
	})
}

func TestReadThenCloseIsDelivered(t *testing.T) {
	setup{link: steadyLink}.run(t, func(t *testing.T, p *pair) {
		ch := unreliable(t, p.client, wiresocket.UnreliableCfg{Receipts: true})
		require.NoError(t, ch.TrySend(numberedEvent(8, 0)))
		_, err := p.server.Recv(p.ctx)
		require.NoError(t, err)
		require.NoError(t, p.server.Close())
		r, err := ch.Receipt(p.ctx)
		require.NoError(t, err)
		assert.Equal(t, wiresocket.Delivered, r.Outcome)
	})
}

func TestAGivenUpEventDoesNotBlockAnotherChannel(t *testing.T) {
	s := withBuffer(256 << 10)
	s.run(t, func(t *testing.T, p *pair) {
		ch := unreliable(t, p.client, wiresocket.UnreliableCfg{Order: wiresocket.Sequenced})
		require.NoError(t, ch.TrySend(numberedEvent(150_000, 0)))
		for ch.Queued() > 0 {
			time.Sleep(100 * time.Microsecond)
			p.path.Up.SetOutage(ch.Queued() < 20_000 && ch.Queued() > 0)
		}
		time.Sleep(time.Millisecond)
		p.path.Up.SetOutage(false)
		time.Sleep(time.Minute)
		_, err := p.server.TryRecv(nil)
		require.ErrorIs(t, err, wiresocket.ErrWouldBlock, "it was to be lost")
		other := p.client.Channel(2)
		require.NoError(t, other.SetUnreliable(wiresocket.UnreliableCfg{Order: wiresocket.Latest, Resend: true}))
		require.NoError(t, other.TrySend(numberedEvent(150_000, 1)))
		_, err = p.server.Channel(2).Recv(endingIn(t, time.Minute))
		assert.NoError(t, err)
	})
}

func TestReceiptWithReliableDataUnread(t *testing.T) {
	s := withBuffer(256 << 10)
	s.link = steadyLink
	s.run(t, func(t *testing.T, p *pair) {
		require.NoError(t, <-stream(p.ctx, reliable(p.client, 5), 1, 150_000))
		ch := unreliable(t, p.client, wiresocket.UnreliableCfg{Receipts: true})
		require.NoError(t, ch.Send(p.ctx, numberedEvent(150_000, 0)))
		require.NoError(t, ch.Flush(p.ctx))
		expectStream(t, p.server.Channel(5), 1, 150_000)
		require.NoError(t, ch.Send(p.ctx, numberedEvent(8, 1)))
		_, err := p.server.Channel(1).Recv(p.ctx)
		require.NoError(t, err)
		_, err = ch.Receipt(endingIn(t, time.Minute))
		assert.NoError(t, err)
	})
}

func TestSmallEventsAreCounted(t *testing.T) {
	s := setup{link: steadyLink, client: wiresocket.DialConfig{MaxConnBuffer: 256 << 10}}
	s.run(t, func(t *testing.T, p *pair) {
		ch := unreliable(t, p.client, wiresocket.UnreliableCfg{Order: wiresocket.Latest, Receipts: true})
		p.path.SetOutage(true)
		before := heapInUse()
		for range 1 << 19 {
			_ = ch.TrySend(wiresocket.Event{})
		}
		assert.Less(t, int(heapInUse()-before), p.client.Stats().Buffered+512<<10)
	})
}

func TestEventsExpireWhileAClientDialsAgain(t *testing.T) {
	setup{link: steadyLink, client: wiresocket.DialConfig{Persistent: true}}.run(t, func(t *testing.T, p *pair) {
		ch := unreliable(t, p.client, wiresocket.UnreliableCfg{MaxAge: 50 * time.Millisecond, Receipts: true})
		require.NoError(t, p.listener.Shutdown(p.ctx))
		time.Sleep(time.Minute)
		require.ErrorIs(t, ch.TrySend(numberedEvent(8, 0)), wiresocket.ErrReset)
		require.NoError(t, ch.TrySend(numberedEvent(8, 0)))
		r, err := ch.Receipt(endingIn(t, 51*time.Millisecond))
		require.NoError(t, err)
		assert.Equal(t, wiresocket.Expired, r.Outcome)
	})
}
