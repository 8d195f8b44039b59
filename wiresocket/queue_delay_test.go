package wiresocket_test

import (
	"context"
	"encoding/binary"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wiresocket"
)

// fixedRate is a congestion controller that paces at so many bytes a second, with no window.
type fixedRate int64

func (fixedRate) OnSent(reliability.SentEvent) {}
func (fixedRate) OnAck(*reliability.AckEvent)  {}
func (fixedRate) OnPath(reliability.PathEvent) {}
func (r fixedRate) Limits() (int, int64)       { return 1 << 30, int64(r) }

func pacedAt(rate int64) wiresocket.DialConfig {
	return wiresocket.DialConfig{Congestion: func() reliability.Congestion { return fixedRate(rate) }}
}

// offerUnreliable has the client try to send rate bytes a second, in events of one size that
// are spread over some channels. It returns the sorted ages of those that arrive in the
// second half of the time, and the bytes a second that they make up.
func offerUnreliable(p *pair, rate int64, size, channels int, d time.Duration) (ages []time.Duration, delivered float64) {
	start := time.Now()
	ctx, cancel := context.WithTimeout(p.ctx, d)
	defer cancel()
	var readers sync.WaitGroup
	var mu sync.Mutex
	for id := range channels {
		ch := p.server.Channel(uint8(id))
		readers.Go(func() {
			for {
				e, err := ch.Recv(ctx)
				if err != nil {
					return
				}
				if now := time.Since(start); now > d/2 {
					mu.Lock()
					ages = append(ages, now-time.Duration(binary.LittleEndian.Uint64(e.Payload)))
					mu.Unlock()
				}
			}
		})
	}
	payload := make([]byte, size)
	for n := 0; ctx.Err() == nil; n++ {
		binary.LittleEndian.PutUint64(payload, uint64(time.Since(start)))
		if err := p.client.Channel(uint8(n % channels)).TrySend(wiresocket.Event{Payload: payload}); err != nil {
			require.ErrorIs(p.t, err, wiresocket.ErrWouldBlock)
		}
		time.Sleep(time.Duration(size) * time.Second / time.Duration(rate))
	}
	readers.Wait()
	require.NotEmpty(p.t, ages)
	slices.Sort(ages)
	return ages, float64(len(ages)*size) / (d / 2).Seconds()
}

func TestUnreliableEventsWaitAQuarterOfASecondAtMost(t *testing.T) {
	const delay = 20 * time.Millisecond
	for _, c := range []struct {
		rate           int64
		size, channels int
	}{{8000, 100, 1}, {40_000, 300, 1}, {40_000, 100, 16}, {250_000, 3000, 1}, {250_000, 500, 40}, {1_000_000, 1000, 3}} {
		t.Run(fmt.Sprintf("%+v", c), func(t *testing.T) {
			setup{link: simnet.Link{Delay: delay}, client: pacedAt(c.rate)}.run(t, func(t *testing.T, p *pair) {
				ages, delivered := offerUnreliable(p, 2*c.rate, c.size, c.channels, 6*time.Second)
				assert.InDelta(t, 0.25, (ages[len(ages)/2] - delay).Seconds(), 0.08)
				t.Log(ages[len(ages)/2], ages[len(ages)*95/100], ages[len(ages)-1])
				// Channels take turns of up to a packet, so an event may wait for one turn of each.
				turns := time.Duration(c.channels*p.client.Stats().PacketSize) * time.Second / time.Duration(c.rate)
				assert.Less(t, ages[len(ages)-1], delay+300*time.Millisecond+turns)
				assert.Greater(t, delivered, 0.85*float64(c.rate))
				assert.Zero(t, p.client.Stats().EventsDropped)
			})
		})
	}
}

func TestUnreliableEventsStayFreshOnASlowLink(t *testing.T) {
	for name, controller := range map[string]func() reliability.Congestion{"default": reliability.DefaultCongestion, "cubic": reliability.NewCubic} {
		for _, rate := range []int64{128_000, 300_000, 2_000_000} {
			t.Run(fmt.Sprint(name, rate), func(t *testing.T) {
				link := simnet.Link{Rate: rate, Delay: 40 * time.Millisecond, Queue: 200 * time.Millisecond}
				setup{link: link, client: wiresocket.DialConfig{Congestion: controller}}.run(t, func(t *testing.T, p *pair) {
					ages, delivered := offerUnreliable(p, rate/8*3/2, 400, 2, 20*time.Second)
					assert.Less(t, ages[len(ages)*95/100], link.Delay+link.Queue+450*time.Millisecond)
					assert.Greater(t, delivered, 0.7*float64(rate/8))
				})
			})
		}
	}
}

func TestTheRateLimitBoundsTheAgeOfUnreliableEvents(t *testing.T) {
	const rate = 100_000
	setup{client: wiresocket.DialConfig{SendRateLimitBPS: rate}}.bothProfiles(t, func(t *testing.T, p *pair) {
		ages, delivered := offerUnreliable(p, 3*rate, 500, 2, 8*time.Second)
		assert.Less(t, ages[len(ages)-1], 350*time.Millisecond)
		assert.Greater(t, delivered, 0.85*rate)
	})
}

func TestTheControllerDoesNotBoundUnreliableEventsInV1(t *testing.T) {
	client := pacedAt(20_000)
	client.V1Only = true
	setup{link: simnet.Link{Delay: 20 * time.Millisecond}, client: client}.run(t, func(t *testing.T, p *pair) {
		p.transfer(100, 1000)
		for range 400 {
			require.NoError(t, p.client.Channel(0).TrySend(wiresocket.Event{Payload: make([]byte, 1000)}))
		}
	})
}

func TestABurstIsQueuedWholeUntilThePathHasLimitedTheSender(t *testing.T) {
	setup{link: simnet.Link{Delay: 300 * time.Millisecond}}.run(t, func(t *testing.T, p *pair) {
		ch := p.client.Channel(0)
		for range 20 {
			require.NoError(t, ch.TrySend(wiresocket.Event{Payload: make([]byte, 20)}))
			time.Sleep(100 * time.Millisecond)
		}
		for range 400 {
			require.NoError(t, ch.TrySend(wiresocket.Event{Payload: make([]byte, 1000)}))
		}
	})
}

func TestSendWaitsAtTheBoundOnAgeAndDropsNothing(t *testing.T) {
	const rate, count, size = 50_000, 300, 1000
	setup{link: simnet.Link{Delay: 10 * time.Millisecond}, client: pacedAt(rate)}.run(t, func(t *testing.T, p *pair) {
		p.transfer(100, size)
		ch, urgent, large := p.client.Channel(10), p.client.Channel(11), p.client.Channel(12)
		urgent.SetPriority(1)
		start := time.Now()
		for n := range count {
			require.NoError(t, ch.Send(p.ctx, wiresocket.Event{Payload: numbered(make([]byte, size), n)}))
			require.LessOrEqual(t, ch.Queued(), rate/4+2*size)
		}
		assert.InEpsilon(t, count*size/rate, time.Since(start).Seconds(), 0.15)

		for range 10 {
			require.NoError(t, urgent.TrySend(wiresocket.Event{Payload: make([]byte, size)}), "a lower priority is not in its way")
		}
		require.NoError(t, large.TrySend(wiresocket.Event{Payload: make([]byte, 2*rate)}), "one event always fits")
		require.ErrorIs(t, large.TrySend(wiresocket.Event{}), wiresocket.ErrWouldBlock)
		for n := range count {
			e, err := p.server.Channel(10).Recv(p.ctx)
			require.NoError(t, err)
			require.Equal(t, numbered(make([]byte, size), n), e.Payload)
		}
	})
}
