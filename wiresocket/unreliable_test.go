package wiresocket_test

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wiresocket"
)

func unreliable(t testing.TB, c *wiresocket.Conn, cfg wiresocket.UnreliableCfg) *wiresocket.Channel {
	ch := c.Channel(1)
	require.NoError(t, ch.SetUnreliable(cfg))
	return ch
}

func numberOf(e wiresocket.Event) int { return int(binary.LittleEndian.Uint32(e.Payload)) }

func numberedEvent(size, n int) wiresocket.Event {
	return wiresocket.Event{Type: uint8(n % 255), Payload: numbered(make([]byte, size), n)}
}

func TestLatestStaysFreshAboveTheLinksRate(t *testing.T) {
	for _, c := range []struct {
		rate int64
		size int
	}{{500_000, 500}, {2_000_000, 3000}, {10_000_000, 1000}, {10_000_000, 20_000}} {
		link := simnet.Link{Delay: 30 * time.Millisecond, Rate: c.rate, Queue: time.Minute, Loss: 0.01, Jitter: time.Millisecond}
		perSec := 2 * int(c.rate) / 8 / c.size
		r := cadence{link: link, size: c.size, perSec: perSec, count: 8 * perSec, mode: wiresocket.UnreliableCfg{Order: wiresocket.Latest}}.run(t)
		assert.Less(t, r.age(0.95), 230*time.Millisecond, "%+v", c)
		assert.True(t, r.ordered)
		assert.Greater(t, r.delivered, 0.3, "%+v", c)
		assert.Positive(t, r.sender.EventsReplaced)
	}
}

func TestSequencedDropsWhatIsLateAndResendLosesNothing(t *testing.T) {
	f := cadence{link: simnet.Link{Delay: 30 * time.Millisecond, Jitter: 20 * time.Millisecond, Duplicate: 0.1, Loss: 0.02}, perSec: 100, count: 500}
	for _, f.size = range []int{8, 3000} {
		f.mode = wiresocket.UnreliableCfg{Order: wiresocket.Sequenced}
		r := f.run(t)
		assert.True(t, r.ordered)
		assert.InDelta(t, 0.7, r.delivered, 0.25)

		f.mode = wiresocket.UnreliableCfg{Resend: true}
		r = f.run(t)
		assert.False(t, r.ordered)
		assert.InDelta(t, 1, r.delivered, 0)
	}
}

func TestLatestReplacesWhatWaitsForTheReader(t *testing.T) {
	setup{link: nearby}.run(t, func(t *testing.T, p *pair) {
		ch := unreliable(t, p.client, wiresocket.UnreliableCfg{Order: wiresocket.Latest})
		for n := range 10 {
			require.NoError(t, ch.TrySend(numberedEvent(5000, n)))
			time.Sleep(50 * time.Millisecond)
		}
		e, err := p.server.TryRecv(nil)
		require.NoError(t, err)
		assert.Equal(t, numberedEvent(5000, 9).Payload, e.Payload)
		_, err = p.server.TryRecv(nil)
		require.ErrorIs(t, err, wiresocket.ErrWouldBlock)
		assert.EqualValues(t, 9, p.server.Stats().EventsReplaced)
	})
}

func TestTheLastValueArrivesThroughLossAndABlackout(t *testing.T) {
	for _, size := range []int{8, 1100, 30_000} {
		for _, closes := range []bool{false, true} {
			setup{link: simnet.Link{Delay: 20 * time.Millisecond, Loss: 0.3}}.run(t, func(t *testing.T, p *pair) {
				ch := unreliable(t, p.client, wiresocket.UnreliableCfg{Order: wiresocket.Latest, Resend: true})
				for n := range 300 {
					p.path.SetOutage(n > 100)
					require.NoError(t, ch.TrySend(numberedEvent(size, n)))
					time.Sleep(10 * time.Millisecond)
				}
				assert.Less(t, p.client.Stats().Buffered, 500_000, "a window, and not the 6 MB that were sent")
				p.path.SetOutage(false)
				if closes {
					require.NoError(t, ch.Shutdown(p.ctx))
				} else {
					require.NoError(t, ch.Flush(p.ctx))
				}
				e, err := p.server.Channel(1).TryRecv(nil)
				require.NoError(t, err)
				assert.Equal(t, 299, numberOf(e))
			})
		}
	}
}

func TestAnEventThatHasWaitedTooLongIsNotSent(t *testing.T) {
	const maxAge = 300 * time.Millisecond
	for _, resend := range []bool{false, true} {
		setup{link: nearby}.run(t, func(t *testing.T, p *pair) {
			ch := unreliable(t, p.client, wiresocket.UnreliableCfg{MaxAge: maxAge, Resend: resend})
			time.Sleep(5 * time.Second) // the age counts from Send, however long the link has been quiet
			start := time.Now()
			go func() {
				for n := range 400 {
					p.path.SetOutage(n > 50 && n < 300)
					if err := ch.TrySend(numberedEvent(1000, n)); !errors.Is(err, wiresocket.ErrWouldBlock) {
						assert.NoError(t, err)
					}
					time.Sleep(10 * time.Millisecond)
				}
			}()
			for n := -1; n < 399; {
				e, err := p.server.Recv(p.ctx)
				require.NoError(t, err)
				require.True(t, n >= 0 || numberOf(e) == 0)
				n = numberOf(e)
				require.LessOrEqual(t, time.Since(start)-time.Duration(n)*10*time.Millisecond, maxAge+nearby.Delay)
			}
			assert.Greater(t, p.client.Stats().EventsExpired, uint64(100))
			time.Sleep(time.Second)
		})
	}
}

// expectReceipts takes a receipt for each of count events, and checks it against what has been read.
func expectReceipts(t *testing.T, ch *wiresocket.Channel, count int, read func(n int) bool) map[wiresocket.Outcome]int {
	outcomes := map[wiresocket.Outcome]int{}
	for n := range count {
		receipt, err := ch.Receipt(t.Context())
		require.NoError(t, err)
		require.EqualValues(t, n, receipt.Number)
		require.Equal(t, read(n), receipt.Outcome == wiresocket.Delivered, "event %d is %v", n, receipt.Outcome)
		outcomes[receipt.Outcome]++
	}
	time.Sleep(time.Minute)
	_, err := ch.TryReceipt()
	require.ErrorIs(t, err, wiresocket.ErrWouldBlock)
	assert.Zero(t, outcomes[wiresocket.Unknown])
	return outcomes
}

func TestEachEventGetsOneTrueReceipt(t *testing.T) {
	const count = 300
	link := simnet.Link{Delay: 20 * time.Millisecond, Jitter: 15 * time.Millisecond, Loss: 0.1, Duplicate: 0.1, Rate: 2_000_000, Queue: 50 * time.Millisecond}
	for bits := range 3 << 3 {
		cfg := wiresocket.UnreliableCfg{Receipts: true, Order: wiresocket.Order(bits >> 3), Resend: bits&1 != 0, MaxAge: time.Duration(bits&2) * 40 * time.Millisecond}
		t.Run(fmt.Sprintf("%v resend %v age %v repair %v", cfg.Order, cfg.Resend, cfg.MaxAge, bits&4 != 0), func(t *testing.T) {
			setup{link: link}.run(t, func(t *testing.T, p *pair) {
				ch := unreliable(t, p.client, cfg)
				require.NoError(t, ch.SetRepair(bits&4 != 0))
				read := make(chan int, 2*count)
				go func() {
					for e, err := p.server.Recv(p.ctx); err == nil; e, err = p.server.Recv(p.ctx) {
						read <- numberOf(e)
						time.Sleep(time.Duration(numberOf(e)%50/49) * 300 * time.Millisecond)
					}
				}()
				for n := range count {
					number, err := ch.SendNumbered(p.ctx, numberedEvent(8+n%7*n*4, n))
					require.NoError(t, err)
					require.EqualValues(t, n, number)
					time.Sleep(time.Duration(n%3) * 5 * time.Millisecond)
				}
				time.Sleep(time.Minute)
				reads := map[int]bool{}
				for len(read) > 0 {
					n := <-read
					require.False(t, reads[n], "event %d came twice", n)
					reads[n] = true
				}
				outcomes := expectReceipts(t, ch, count, func(n int) bool { return reads[n] })
				assert.Positive(t, outcomes[wiresocket.Delivered])
				assert.Equal(t, cfg.Order == wiresocket.Latest, outcomes[wiresocket.Replaced] > 0)
				assert.True(t, cfg.MaxAge > 0 || outcomes[wiresocket.Expired] == 0)
				assert.Less(t, p.server.Stats().Buffered+p.client.Stats().Buffered, 8<<10, "nothing is left")
			})
		})
	}
}

func TestAFullReceiverReportsWhatItHasDropped(t *testing.T) {
	const count = 1000
	s := withBuffer(256 << 10)
	s.link = nearby
	s.run(t, func(t *testing.T, p *pair) {
		ch := unreliable(t, p.client, wiresocket.UnreliableCfg{Receipts: true})
		for n := range count {
			require.NoError(t, ch.Send(p.ctx, numberedEvent(1000, n)))
		}
		require.NoError(t, ch.Flush(p.ctx))
		reads := map[int]bool{}
		for e, err := p.server.TryRecv(nil); err == nil; e, err = p.server.TryRecv(nil) {
			reads[numberOf(e)] = true
		}
		outcomes := expectReceipts(t, ch, count, func(n int) bool { return reads[n] })
		assert.InDelta(t, 750, outcomes[wiresocket.Dropped], 50)
	})
}

func TestAnAckIsNoReceipt(t *testing.T) {
	setup{link: nearby}.run(t, func(t *testing.T, p *pair) {
		ch := unreliable(t, p.client, wiresocket.UnreliableCfg{Receipts: true})
		require.NoError(t, errors.Join(ch.TrySend(numberedEvent(8, 0)), ch.TrySend(numberedEvent(8, 1)), ch.Flush(p.ctx)))
		ctx, cancel := context.WithTimeout(p.ctx, time.Minute)
		defer cancel()
		_, err := ch.Receipt(ctx)
		require.ErrorIs(t, err, context.DeadlineExceeded)

		_, err = p.server.Recv(p.ctx)
		require.NoError(t, err)
		var receipt wiresocket.Receipt
		assert.LessOrEqual(t, elapsed(func() { receipt, err = ch.Receipt(p.ctx) }), 10*time.Millisecond)
		require.NoError(t, err)
		assert.Equal(t, wiresocket.Receipt{Number: 0, Outcome: wiresocket.Delivered}, receipt)

		p.server.Abort(wiresocket.Reason{})
		receipt, err = ch.Receipt(p.ctx)
		require.NoError(t, err)
		assert.Equal(t, wiresocket.Receipt{Number: 1, Outcome: wiresocket.Unknown}, receipt)
		_, err = ch.Receipt(p.ctx)
		require.ErrorIs(t, err, wiresocket.ErrClosedByPeer)
	})
}

func TestAModeOutlivesAResetAndNeverDegrades(t *testing.T) {
	cfg := wiresocket.ServerConfig{Key: newKey(t)}
	setup{link: nearby, client: wiresocket.DialConfig{Persistent: true}, server: cfg}.run(t, func(t *testing.T, p *pair) {
		ch := unreliable(t, p.client, wiresocket.UnreliableCfg{Receipts: true})
		restart := func() {
			p.restart(cfg)
			p.server, _ = p.listener.Accept(p.ctx)
			time.Sleep(time.Second)
			require.ErrorIs(t, ch.TrySend(numberedEvent(8, 0)), wiresocket.ErrReset)
		}
		require.NoError(t, ch.TrySend(numberedEvent(8, 0)))
		restart()
		require.NoError(t, ch.TrySend(numberedEvent(8, 1)))
		_, err := p.server.Recv(p.ctx)
		require.NoError(t, err)
		for n, outcome := range []wiresocket.Outcome{wiresocket.Unknown, wiresocket.Delivered} {
			receipt, err := ch.Receipt(p.ctx)
			require.NoError(t, err)
			assert.Equal(t, wiresocket.Receipt{Number: uint64(n), Outcome: outcome}, receipt)
		}

		cfg.V1Only = true
		restart()
		require.ErrorIs(t, ch.TrySend(numberedEvent(8, 2)), errors.ErrUnsupported)
		require.ErrorIs(t, ch.SetUnreliable(wiresocket.UnreliableCfg{Order: wiresocket.Latest}), errors.ErrUnsupported)
		require.ErrorIs(t, ch.SetRepair(true), errors.ErrUnsupported)
		require.NoError(t, ch.SetUnreliable(wiresocket.UnreliableCfg{}))
		require.NoError(t, ch.TrySend(numberedEvent(8, 2)))
		synctest.Wait()
	})
}

func TestABadUnreliableCfgIsRefused(t *testing.T) {
	setup{link: nearby}.run(t, func(t *testing.T, p *pair) {
		for _, cfg := range []wiresocket.UnreliableCfg{{Order: 3}, {MaxAge: -1}} {
			require.ErrorContains(t, p.client.Channel(0).SetUnreliable(cfg), "bad UnreliableCfg")
		}
	})
}

func TestWeightsShareTheLink(t *testing.T) {
	setup{link: simnet.Link{Delay: 10 * time.Millisecond, Rate: 10_000_000, Queue: 20 * time.Millisecond}}.bothProfiles(t, func(t *testing.T, p *pair) {
		m := rateMeter{bytes: map[string]int{}}
		for id, weight := range []int{1, 2, 5} {
			ch := p.client.Channel(uint8(id))
			ch.SetWeight(weight)
			m.run(fmt.Sprint(weight), ch.Stream(), p.server.Channel(uint8(id)).Stream())
		}
		for name, share := range m.shares() {
			assert.InEpsilon(t, map[string]float64{"1": 1, "2": 2, "5": 5}[name]/8, share, 0.05, name)
		}
	})
}
