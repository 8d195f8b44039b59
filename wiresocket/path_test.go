package wiresocket_test

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wiresocket"
)

func TestASmallerPacketSizeOnTheClientServesBothWays(t *testing.T) {
	link := wan
	link.MTU = 1000
	setup{link: link, client: wiresocket.DialConfig{MaxPacketSize: 1000}}.run(t, func(t *testing.T, p *pair) {
		p.transfer(100, 10_000)
		p.client, p.server = p.server, p.client
		p.transfer(100, 10_000)
		assert.Zero(t, p.path.Up.Stats().Dropped.MTU+p.path.Down.Stats().Dropped.MTU)
	})
}

func TestTwoEventsOf70MBAtOnceBothArrive(t *testing.T) {
	setup{link: lan}.run(t, func(t *testing.T, p *pair) {
		const size = 70_000_000
		a, b := stream(p.ctx, reliable(p.client, 5), 1, size), stream(p.ctx, reliable(p.client, 6), 1, size)
		var channels []uint8
		for range 2 {
			e, err := p.server.Recv(p.ctx)
			require.NoError(t, err)
			require.True(t, slices.Equal(numbered(make([]byte, size), 0), e.Payload))
			channels = append(channels, e.Channel)
		}
		assert.ElementsMatch(t, []uint8{5, 6}, channels)
		require.NoError(t, <-a)
		require.NoError(t, <-b)
	})
}

func TestAChannelKeepsMovingWhileFourOthersAreNeverRead(t *testing.T) {
	// In the small buffer, the four can hold all but the reserves.
	for _, buffer := range []int{0, 1 << 20, 1<<20 + 3000, 1<<20 + 6000} {
		setup{link: lan, server: wiresocket.ServerConfig{MaxConnBuffer: buffer}}.bothProfiles(t, func(t *testing.T, p *pair) {
			for id := range uint8(4) {
				stream(p.ctx, reliable(p.client, id), 1<<20, 10_000)
			}
			time.Sleep(5 * time.Second)
			defer time.AfterFunc(time.Minute, func() { p.client.Abort(wiresocket.Reason{Text: "stalled"}) }).Stop()
			p.transfer(2000, 400)
			assert.Zero(t, p.client.Channel(0).Progress().Lost)
		})
	}
}

func TestAPriorityPingOvertakesABulkTransfer(t *testing.T) {
	setup{link: withMTU(wan, 1472)}.run(t, func(t *testing.T, p *pair) {
		stream(p.ctx, reliable(p.client, 5), 1<<20, 16_000)
		ping, pong := reliable(p.client, 6), reliable(p.server, 6)
		ping.SetPriority(1)
		go func() {
			for e, err := p.server.Recv(p.ctx); err == nil; e, err = p.server.RecvInto(p.ctx, e.Payload) {
				if e.Channel == 6 {
					_ = pong.Send(p.ctx, e)
				}
			}
		}()
		time.Sleep(2 * time.Second)
		var rtts []time.Duration
		for range 100 {
			start := time.Now()
			require.NoError(t, ping.Send(p.ctx, wiresocket.Event{}))
			_, err := ping.Recv(p.ctx)
			require.NoError(t, err)
			rtts = append(rtts, time.Since(start))
		}
		slices.Sort(rtts)
		assert.LessOrEqual(t, rtts[94], 75*time.Millisecond)
	})
}

func TestLargeReliableEventsCompleteThroughLossAndSmallOnesKeepArriving(t *testing.T) {
	link := simnet.Link{Delay: 10 * time.Millisecond, Rate: 100 * simnet.Mbit, Queue: 50 * time.Millisecond, Loss: 0.01}
	setup{link: link}.bothProfiles(t, func(t *testing.T, p *pair) {
		done := stream(p.ctx, reliable(p.client, 5), 5, 1_000_000)
		arrived := 0
		for range 100 {
			require.NoError(t, p.client.Channel(1).TrySend(wiresocket.Event{Payload: make([]byte, 64)}))
			time.Sleep(70 * time.Millisecond) // the delay and a full queue
			if _, err := p.server.Channel(1).TryRecv(nil); err == nil {
				arrived++
			}
		}
		assert.Greater(t, arrived, 90)
		expectStream(t, p.server.Channel(5), 5, 1_000_000)
		require.NoError(t, <-done)
	})
}

func TestStatsDescribeThePath(t *testing.T) {
	link := wan
	link.Loss = 0.02
	setup{link: link}.run(t, func(t *testing.T, p *pair) {
		p.transfer(600, 10_000)
		s, up := p.client.Stats(), p.path.Up.Stats()
		assert.InEpsilon(t, 50*time.Millisecond, s.MinRTT, 0.05)
		assert.InEpsilon(t, link.Rate/8, s.Bandwidth, 0.1)
		assert.Greater(t, s.Window, 125_000)
		assert.Equal(t, up.Offered-1, s.PacketsSent, "all but the init")
		assert.InEpsilon(t, up.Dropped.Total(), s.PacketsLost, 0.1)
		assert.InEpsilon(t, s.BytesLost, s.BytesResent, 0.1)
	})
}

func TestARekeyStaysWithAServerThatHasMoved(t *testing.T) {
	setup{
		link:   simnet.Link{Delay: 75 * time.Millisecond}, // the response comes after the next address is tried
		client: wiresocket.DialConfig{RekeyAfterTime: 30 * time.Second},
	}.run(t, func(t *testing.T, p *pair) {
		p.transfer(1, 8)
		home := p.serverEnd.LocalAddr()
		moved := netip.AddrPortFrom(home.Addr(), home.Port()+1000)
		p.net.Rebind(home, moved)
		require.NoError(t, p.server.Channel(1).Send(p.ctx, wiresocket.Event{}))
		time.Sleep(40 * time.Second)
		require.Equal(t, moved, p.client.RemoteAddr())

		p.transfer(1, 8)
		time.Sleep(time.Second)
		require.EqualValues(t, 1, p.client.Stats().Rekeys)
		require.Equal(t, moved, p.client.RemoteAddr())
		p.transfer(1, 8)
	})
}
