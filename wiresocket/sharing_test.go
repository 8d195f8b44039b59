package wiresocket_test

import (
	"context"
	"encoding/binary"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket"
)

// withBuffer returns a link of 20 Mbit/s and 20 ms, with this buffer at both ends.
func withBuffer(size int) setup {
	return setup{
		link:   simnet.Link{Delay: 10 * time.Millisecond, Rate: 20e6, Queue: 50 * time.Millisecond},
		client: wiresocket.DialConfig{MaxConnBuffer: size},
		server: wiresocket.ServerConfig{MaxConnBuffer: size},
	}
}

func blank(size int) wiresocket.Event { return wiresocket.Event{Payload: make([]byte, size)} }

// keepBusy sends events on a channel until the test ends.
func (p *pair) keepBusy(id uint8, size int) {
	go func() {
		ch, e := reliable(p.client, id), blank(size)
		for ch.Send(p.ctx, e) == nil {
			continue
		}
	}()
}

// countEvents reads all the server's channels, and counts the events of this size or more.
func (p *pair) countEvents(size int) *atomic.Int64 {
	n := new(atomic.Int64)
	go func() {
		for e, err := p.server.Recv(p.ctx); err == nil; e, err = p.server.Recv(p.ctx) {
			if len(e.Payload) >= size {
				n.Add(1)
			}
		}
	}()
	return n
}

func TestAV1ReceiverThatCountsEventsLosesNone(t *testing.T) {
	setup{}.run(t, func(t *testing.T, p *pair) {
		peer := p.scriptedV1()
		done := stream(p.ctx, reliable(p.server, 1), 1000, 8)
		next, unread, received := uint32(1), 0, 0
		for i := 0; received < 1000; i++ {
			require.Less(t, i, 1000, "stalled")
			peer.send(peer.seal(wire.TypeKeepalive, nil))
			for _, f := range peer.frames(10*time.Millisecond, 1) {
				if f.Seq == next {
					next++
					for range f.Events() {
						unread++
						received++
					}
				}
				require.LessOrEqual(t, unread, 256)
				peer.sendFrame(wire.Frame{Channel: 1, AckSeq: next, Window: uint32(256 - unread)})
			}
			unread -= min(unread, 10)
		}
		require.NoError(t, <-done)
	})
}

func TestSmallV1EventsFillTheLink(t *testing.T) {
	s := withBuffer(0)
	s.client.V1Only = true
	s.run(t, func(t *testing.T, p *pair) {
		began := time.Now()
		p.transfer(100_000, 16) // 0.8 s on the link, and 8 s at 256 events to a round trip
		assert.Less(t, time.Since(began), 1500*time.Millisecond)
	})
}

func TestEventsOfAFewPacketsArriveFromEveryChannelAtOnce(t *testing.T) {
	setup{link: simnet.Link{Delay: 5 * time.Millisecond}}.bothProfiles(t, func(t *testing.T, p *pair) {
		got := p.countEvents(0)
		for n := range 512 {
			require.NoError(t, p.client.Channel(uint8(n)).Send(p.ctx, blank(2500+n)))
		}
		time.Sleep(time.Second)
		assert.EqualValues(t, 512, got.Load())
	})
}

func TestEventsThatLoseAFragmentShutOutNoOthers(t *testing.T) {
	for _, buffer := range []int{0, 256 << 10} {
		t.Run(fmt.Sprint(buffer), func(t *testing.T) {
			s := withBuffer(buffer)
			s.link = simnet.Link{Delay: time.Millisecond, Loss: 0.05}
			s.bothProfiles(t, func(t *testing.T, p *pair) {
				got := p.countEvents(0)
				for range 1000 {
					require.NoError(t, p.client.Channel(1).Send(p.ctx, blank(7000)))
					time.Sleep(200 * time.Microsecond)
				}
				require.NoError(t, p.client.Flush(p.ctx))
				time.Sleep(time.Second)
				assert.Greater(t, got.Load(), int64(680), "six packets survive together 735 times in 1,000")
			})
		})
	}
}

func TestAReaderThatPausedGetsTheLatestUnreliableEvents(t *testing.T) {
	for _, k := range []struct{ buffer, size, count int }{{0, 20000, 300}, {256 << 10, 500, 1000}, {256 << 10, 9000, 100}, {256 << 10, 100000, 6}} {
		t.Run(fmt.Sprint(k), func(t *testing.T) {
			s := withBuffer(k.buffer)
			s.link = simnet.Link{Delay: time.Millisecond}
			s.bothProfiles(t, func(t *testing.T, p *pair) {
				e := blank(k.size)
				for n := range k.count {
					numbered(e.Payload, n)
					require.NoError(t, p.client.Channel(1).Send(p.ctx, e))
					time.Sleep(10 * time.Millisecond)
				}
				time.Sleep(time.Second)
				next := p.server.Stats().EventsDropped
				require.NotZero(t, next)
				for e, err := p.server.TryRecv(nil); err == nil; e, err = p.server.TryRecv(nil) {
					require.Equal(t, next, binary.LittleEndian.Uint64(e.Payload))
					next++
				}
				assert.EqualValues(t, k.count, next)
			})
		})
	}
}

func TestUnreadChannelsStopNoOther(t *testing.T) {
	for _, k := range []struct{ buffer, unread, each, size int }{
		{1 << 20, 12, 1000, 50_000}, {256 << 10, 60, 1000, 4000}, {4 << 20, 200, 1000, 20_000}, {4 << 20, 5, 500_000, 200_000},
	} {
		t.Run(fmt.Sprint(k), func(t *testing.T) {
			s := withBuffer(k.buffer)
			s.link = simnet.Link{Delay: time.Millisecond}
			s.bothProfiles(t, func(t *testing.T, p *pair) {
				for i := range k.unread {
					p.keepBusy(uint8(10+i), k.each)
					time.Sleep(20 * time.Millisecond)
				}
				time.Sleep(3 * time.Second)
				began := time.Now()
				p.transfer(5, k.size)
				assert.Less(t, time.Since(began), 2*time.Second)
			})
		})
	}
}

func TestALargeSendGetsItsTurn(t *testing.T) {
	for name, id := range map[string]uint8{"on another channel": 0, "on the same channel": 1} {
		t.Run(name, func(t *testing.T) {
			withBuffer(1<<20).bothProfiles(t, func(t *testing.T, p *pair) {
				got := p.countEvents(700_000)
				for _, busy := range []uint8{1, 1, 1, 2, 3} {
					p.keepBusy(busy, 1000)
				}
				time.Sleep(500 * time.Millisecond)
				ctx, cancel := context.WithTimeout(p.ctx, 900*time.Millisecond)
				defer cancel()
				require.NoError(t, reliable(p.client, id).Send(ctx, blank(700_000)))
				for i := 0; i < 100 && got.Load() == 0; i++ {
					time.Sleep(100 * time.Millisecond) // in v1 a lost fragment costs the whole event
				}
				assert.EqualValues(t, 1, got.Load())
			})
		})
	}
}

func TestATrySendThatIsNotRepeatedHoldsNobodyForLong(t *testing.T) {
	withBuffer(1<<20).bothProfiles(t, func(t *testing.T, p *pair) {
		p.countEvents(0)
		ch := reliable(p.client, 1)
		require.NoError(t, ch.Send(p.ctx, blank(400_000)))
		require.ErrorIs(t, reliable(p.client, 2).TrySend(blank(700_000)), wiresocket.ErrWouldBlock)
		require.NoError(t, ch.Flush(p.ctx))
		time.Sleep(200 * time.Millisecond)
		ctx, cancel := context.WithTimeout(p.ctx, 1200*time.Millisecond)
		defer cancel()
		require.NoError(t, ch.Send(ctx, blank(400_000)))
	})
}
