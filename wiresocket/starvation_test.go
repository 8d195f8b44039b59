package wiresocket_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wiresocket"
)

// deliverWithin sends one reliable event, and expects it at the server in time.
func (p *pair) deliverWithin(limit time.Duration, id uint8, size int) {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.ctx, limit)
	defer cancel()
	require.NoError(p.t, reliable(p.client, id).Send(ctx, blank(size)), "no room to queue")
	e, err := p.server.Channel(id).Recv(ctx)
	require.NoError(p.t, err, "queued, but not delivered")
	assert.Len(p.t, e.Payload, size)
}

func TestAReliableEventGetsItsShareBesideUnreliableChannels(t *testing.T) {
	const rate = 200_000
	for _, c := range []struct{ buffer, channels, busySize, size int }{
		{256 << 10, 8, 900, 50_000},
		{256 << 10, 3, 300, 190_000},
		{256 << 10, 30, 3000, 20_000},
		{1 << 20, 40, 900, 50_000},
		{4 << 20, 200, 1100, 10_000},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			s := withBuffer(c.buffer)
			s.link.Rate = 2 * simnet.Mbit
			s.client.SendRateLimitBPS = rate
			s.bothProfiles(t, func(_ *testing.T, p *pair) {
				for id := range uint8(c.channels) {
					go func() {
						for p.client.Channel(id).Send(p.ctx, blank(c.busySize)) == nil {
							continue
						}
					}()
					go func() {
						for p.discardEvents(p.server.Channel(id), 1) == nil {
							continue
						}
					}()
				}
				time.Sleep(3 * time.Second)
				// The queued events may have to leave first. Then the channel has an equal share.
				fair := time.Duration(c.buffer+c.size*(c.channels+1)) * time.Second / rate
				p.deliverWithin(2*fair, 250, c.size)
			})
		})
	}
}

// leaveUnread offers events on channels that nobody reads, one channel after another.
func (p *pair) leaveUnread(channels, size int) {
	for range 3 {
		for id := range uint8(channels) {
			for range 40 {
				_ = reliable(p.client, id).TrySend(blank(size)) // most find no room
			}
		}
		time.Sleep(3 * time.Second)
	}
}

func TestChannelsThatAreNeverReadLeaveRoomForAFreshOne(t *testing.T) {
	for _, c := range []struct{ sender, receiver, channels, unreadSize, size int }{
		{0, 256 << 10, 64, 1000, 20_000},
		{256 << 10, 256 << 10, 64, 1000, 20_000},
		{256 << 10, 256 << 10, 20, 3000, 20_000},
		{0, 1 << 20, 250, 1000, 100_000},
		{1 << 20, 1 << 20, 30, 9000, 100_000},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			s := withBuffer(c.receiver)
			s.client.MaxConnBuffer = c.sender
			s.bothProfiles(t, func(_ *testing.T, p *pair) {
				p.leaveUnread(c.channels, c.unreadSize)
				for range 3 {
					p.deliverWithin(5*time.Second, 255, c.size)
				}
			})
		})
	}
}

func TestUnreadChannelsPassMaxConnBufferOnlyByTheirPages(t *testing.T) {
	const limit, channels, perChannel = 256 << 10, 250, 17 << 10
	withBuffer(limit).bothProfiles(t, func(t *testing.T, p *pair) {
		p.leaveUnread(channels, 500)
		assert.Greater(t, p.server.Stats().Buffered, channels*8<<10)
		assert.Less(t, p.server.Stats().Buffered, limit+limit/8+channels*perChannel)
		p.deliverWithin(time.Second, 255, 100)
	})
}

func TestManySmallStalledConnectionsMakeWayForAnUpload(t *testing.T) {
	for _, clients := range []int{190, 260} { // under the cap, and over it
		t.Run(fmt.Sprint(clients), func(t *testing.T) {
			withUploadServer(t, 1<<20, func(t *testing.T, s *uploadServer) {
				upload, idle := s.connect(uplink), s.connect(uplink)
				holders := make([]uploader, clients)
				for i := range holders {
					holders[i] = s.connect(uplink)
				}
				for _, u := range holders {
					require.NoError(t, reliable(u.client, 1).Send(t.Context(), blank(1)))
					require.NoError(t, reliable(u.client, 2).Send(t.Context(), blank(1)))
				}
				active := holders[0]
				feed(t.Context(), active.client, time.Second)
				go func() {
					for _, err := active.server.Channel(1).Recv(t.Context()); err == nil; {
						_, err = active.server.Channel(1).Recv(t.Context())
					}
				}()
				time.Sleep(time.Minute)
				assert.LessOrEqual(t, s.listener.Stats().Buffered, s.limit)

				p := pair{t: t, ctx: t.Context(), client: upload.client, server: upload.server}
				p.deliverWithin(45*time.Second, 1, 200<<10)
				assert.Greater(t, s.listener.Stats().Buffered, s.limit/2, "only as many as needed are aborted")
				require.NoError(t, idle.server.Err())
				require.NoError(t, active.server.Err())
			})
		})
	}
}

func slowV1(rate int64, queue time.Duration) setup {
	return setup{
		link:   simnet.Link{Delay: 20 * time.Millisecond, Rate: rate, Queue: queue},
		client: wiresocket.DialConfig{V1Only: true},
	}
}

func TestCloseWaitsWhileALargeV1FrameIsResent(t *testing.T) {
	for _, c := range []struct {
		rate  int64
		queue time.Duration
		size  int
	}{
		{simnet.Mbit, 100 * time.Millisecond, 2_000_000},
		{simnet.Mbit, time.Second, 2_000_000},
		{simnet.Mbit / 8, 200 * time.Millisecond, 200_000},
		{5 * simnet.Mbit, 100 * time.Millisecond, 10_000_000},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			slowV1(c.rate, c.queue).run(t, func(t *testing.T, p *pair) {
				require.NoError(t, reliable(p.client, 1).Send(p.ctx, blank(c.size)))
				require.NoError(t, p.client.Close())
				require.NoError(t, p.discardEvents(p.server.Channel(1), 1))
			})
		})
	}
}

func TestCloseGivesUpOnALargeV1FrameThatCannotArrive(t *testing.T) {
	const size, timeout = 200_000, 3 * time.Second
	s := slowV1(simnet.Mbit, 100*time.Millisecond)
	s.client.CloseTimeout = timeout
	closeWith := func(t *testing.T, p *pair, passes func(length int) bool) time.Duration {
		p.net.SetFilter(func(_ time.Duration, d simnet.Datagram) bool { return passes(len(d.Data)) })
		ch := p.client.Channel(1)
		ch.SetReliable(wiresocket.ReliableCfg{MaxRetries: 1000})
		require.NoError(t, ch.Send(p.ctx, blank(size)))
		return elapsed(func() { require.Error(t, ch.Close()) })
	}
	t.Run("the peer is silent", func(t *testing.T) {
		s.run(t, func(t *testing.T, p *pair) {
			assert.Less(t, closeWith(t, p, func(int) bool { return false }), 2*timeout)
		})
	})
	t.Run("the last fragment is always lost", func(t *testing.T) {
		s.run(t, func(t *testing.T, p *pair) {
			closeWith(t, p, func(length int) bool { return length < 200 || length > 1200 })
			assert.InDelta(t, 18, p.client.Stats().BytesSent/size, 3, "16 copies, and those of one timeout")
		})
	})
}

func TestV1FramesThatDoNotFitTogetherAllArrive(t *testing.T) {
	s := slowV1(20*simnet.Mbit, 100*time.Millisecond)
	s.server.MaxConnBuffer = 1 << 20
	s.run(t, func(t *testing.T, p *pair) {
		p.countEvents(0)
		for id := range uint8(10) {
			require.NoError(t, reliable(p.client, id).Send(p.ctx, blank(650_000)))
		}
		assert.Less(t, elapsed(func() { require.NoError(t, p.client.Flush(p.ctx)) }), 80*time.Second)
	})
}
