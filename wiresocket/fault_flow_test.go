package wiresocket_test

import (
	"math"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket"
)

func TestASenderResumesWhenTheReopeningAckIsLost(t *testing.T) {
	setup{link: lan}.bothProfiles(t, func(t *testing.T, p *pair) {
		const count, size = 10_000, 1000
		done := stream(p.ctx, reliable(p.client, 5), count, size)
		time.Sleep(time.Minute + 3*time.Second)
		p.path.Down.SetOutage(true)
		read, ch := 0, p.server.Channel(5)
		for _, err := ch.TryRecv(nil); err == nil; _, err = ch.TryRecv(nil) {
			read++
		}
		time.Sleep(100 * time.Millisecond)
		require.Less(t, read, count, "the window was shut")
		require.NotZero(t, p.path.Down.Stats().Dropped.Outage)
		p.path.Down.SetOutage(false)

		start := time.Now()
		for ; read < count; read++ {
			e, err := ch.Recv(p.ctx)
			require.NoError(t, err)
			require.EqualValues(t, read%255, e.Type)
		}
		require.NoError(t, <-done)
		assert.Less(t, time.Since(start), 3*time.Second)
	})
}

// The unread events sweep the buffer's last free bytes across the large frame's tail.
func TestAFrameCompletesInABufferThatWasAFragmentShort(t *testing.T) {
	const buffer, large = 256 << 10, 150_000
	for unread := 60; unread <= 120; unread += 2 {
		setup{link: lan, server: wiresocket.ServerConfig{MaxConnBuffer: buffer}}.bothProfiles(t, func(t *testing.T, p *pair) {
			ch, done := reliable(p.client, 5), make(chan error, 1)
			go func() {
				for n := range unread {
					assert.NoError(t, ch.Send(p.ctx, wiresocket.Event{Type: uint8(n), Payload: numbered(make([]byte, 1000), n)}))
				}
				done <- <-stream(p.ctx, ch, 1, large)
			}()
			time.Sleep(time.Second)
			start := time.Now()
			expectStream(t, p.server.Channel(5), unread, 1000)
			expectStream(t, p.server.Channel(5), 1, large)
			require.NoError(t, <-done)
			assert.Less(t, time.Since(start), 3*time.Second)
		})
	}
}

func TestPingsPassAnUnreadChannelAndABulkOne(t *testing.T) {
	setup{link: wan}.bothProfiles(t, func(t *testing.T, p *pair) {
		stream(p.ctx, reliable(p.client, 1), math.MaxInt32, 16_000)
		stream(p.ctx, reliable(p.client, 2), math.MaxInt32, 16_000)
		go func() {
			for e, err := p.server.Channel(2).Recv(p.ctx); err == nil; {
				e, err = p.server.Channel(2).RecvInto(p.ctx, e.Payload)
			}
		}()
		ping, pong := reliable(p.client, 3), reliable(p.server, 3)
		var worst time.Duration
		for range 60 {
			start := time.Now()
			require.NoError(t, ping.Send(p.ctx, wiresocket.Event{}))
			e, err := pong.Recv(p.ctx)
			require.NoError(t, err)
			require.NoError(t, pong.Send(p.ctx, e))
			_, err = ping.Recv(p.ctx)
			require.NoError(t, err)
			worst = max(worst, time.Since(start))
		}
		assert.Less(t, worst, 400*time.Millisecond, "a full queue, and one repair")
		assert.Greater(t, p.client.Channel(2).Progress().Acked, uint64(200))
	})
}

func TestASlowLinkThatIsFullBothWaysDoesNotTimeOut(t *testing.T) {
	const timeout = 3 * time.Second
	for name, s := range map[string]setup{
		"bottleneck": {link: simnet.Link{Delay: 20 * time.Millisecond, Rate: 100_000, Queue: time.Second}},
		"rate limit": {lan, wiresocket.DialConfig{SendRateLimitBPS: 2000}, wiresocket.ServerConfig{SendRateLimitBPS: 2000}},
	} {
		s.client.SessionTimeout, s.server.SessionTimeout = timeout, timeout
		t.Run(name, func(t *testing.T) {
			s.bothProfiles(t, func(t *testing.T, p *pair) {
				start, back := time.Now(), stream(p.ctx, reliable(p.server, 6), 100, 4000)
				p.transfer(100, 4000)
				expectStream(t, p.client.Channel(6), 100, 4000)
				require.NoError(t, <-back)
				assert.Greater(t, time.Since(start), 10*timeout)
			})
		})
	}
}

func liveHeap() int64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.GC() // which empties the pools
	runtime.ReadMemStats(&m)
	return int64(m.HeapAlloc)
}

func TestFramesThatNeverFinishStayWithinTheBuffer(t *testing.T) {
	const buffer = 1 << 20
	for _, size := range []int{1, 1100} {
		for _, connect := range []func(*pair) *scripted{(*pair).scriptedV1, (*pair).scriptedExtended} {
			synctest.Test(t, func(t *testing.T) {
				p := setup{server: wiresocket.ServerConfig{MaxConnBuffer: buffer}}.listen(t)
				s, before := connect(p), liveHeap()
				fragment := make([]byte, wire.FragmentHeaderSize+size)
				for index := range uint16(200) {
					for id := range uint32(64) {
						h := wire.FragmentHeader{FrameID: id + 1, Index: index * 300, Count: math.MaxUint16}
						h.Put(fragment)
						s.send(s.seal(wire.TypeFragment, fragment))
					}
					time.Sleep(2 * time.Millisecond)
					s.received()
					require.LessOrEqual(t, p.listener.Stats().Buffered, int64(buffer))
				}
				assert.Less(t, liveHeap()-before, int64(2*buffer))
				if err := p.server.Err(); err != nil {
					assert.ErrorIs(t, err, wiresocket.ErrEventTooLarge)
				} else {
					assert.NotZero(t, p.server.Stats().Buffered)
				}
			})
		}
	}
}

func TestInputFasterThanItsReaderLevelsOff(t *testing.T) {
	setup{link: lan, server: wiresocket.ServerConfig{MaxConnBuffer: 1 << 20}}.bothProfiles(t, func(t *testing.T, p *pair) {
		e, read := wiresocket.Event{Payload: make([]byte, 1000)}, uint64(0)
		overfeed := func() int64 {
			for range 100 {
				for range 50 {
					require.NoError(t, p.client.Channel(1).Send(p.ctx, e))
				}
				time.Sleep(10 * time.Millisecond)
				if _, err := p.server.Channel(1).TryRecv(nil); err == nil {
					read++
				}
			}
			time.Sleep(time.Second)
			return liveHeap()
		}
		first := overfeed()
		assert.Less(t, overfeed()-first, int64(256<<10), "of 5 MB more")
		for _, err := p.server.Channel(1).TryRecv(nil); err == nil; _, err = p.server.Channel(1).TryRecv(nil) {
			read++
		}
		assert.Less(t, read, uint64(1300))
		assert.EqualValues(t, 10_000, read+p.server.Stats().EventsDropped+p.client.Stats().EventsDropped)
	})
}
