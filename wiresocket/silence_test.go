package wiresocket_test

import (
	"context"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket"
)

// feed sends an unreliable event at each interval, until the test ends.
func feed(ctx context.Context, c *wiresocket.Conn, interval time.Duration) {
	go func() {
		tick := time.NewTicker(interval)
		defer tick.Stop()
		for c.Channel(1).Send(ctx, wiresocket.Event{}) == nil {
			select {
			case <-tick.C:
			case <-ctx.Done():
			}
		}
	}()
}

// untilReset reads until the connection is reset, and returns how long that took.
func untilReset(t *testing.T, c *wiresocket.Conn) time.Duration {
	start := time.Now()
	_, err := c.Recv(t.Context())
	for err == nil {
		_, err = c.Recv(t.Context())
	}
	require.ErrorIs(t, err, wiresocket.ErrReset)
	return time.Since(start)
}

func TestAnIdleClientNoticesARestartWithinTwoKeepaliveIntervals(t *testing.T) {
	for _, interval := range []time.Duration{3 * time.Second, 10 * time.Second, 40 * time.Second} {
		for _, phase := range []float64{0.1, 1.02, 3.5, 5.97} {
			server := wiresocket.ServerConfig{Key: newKey(t), KeepaliveInterval: interval}
			setup{wan, wiresocket.DialConfig{Persistent: true, KeepaliveInterval: interval}, server}.bothProfiles(t, func(t *testing.T, p *pair) {
				time.Sleep(time.Duration(phase * float64(interval)))
				p.restart(server)
				assert.Less(t, untilReset(t, p.client), 2*interval)
			})
		}
	}
}

func TestAListeningClientNoticesAFeedThatStops(t *testing.T) {
	for _, interval := range []time.Duration{time.Millisecond, 16 * time.Millisecond, 200 * time.Millisecond, time.Second} {
		server := wiresocket.ServerConfig{Key: newKey(t)}
		setup{wan, wiresocket.DialConfig{Persistent: true}, server}.bothProfiles(t, func(t *testing.T, p *pair) {
			feed(p.ctx, p.server, interval)
			time.Sleep(4*time.Second + 100*time.Millisecond)
			p.restart(server)
			assert.Less(t, untilReset(t, p.client), 3*time.Second)
		})
	}
}

func TestAFeedFollowsAListeningClientToItsNewPort(t *testing.T) {
	setup{link: wan}.bothProfiles(t, func(t *testing.T, p *pair) {
		feed(p.ctx, p.server, 50*time.Millisecond)
		time.Sleep(3 * time.Second)
		outside := p.moveClient(1, 4000)
		time.Sleep(time.Second)
		assert.Equal(t, outside, p.server.RemoteAddr())
		before := p.client.Stats().PacketsReceived
		time.Sleep(time.Second)
		assert.GreaterOrEqual(t, p.client.Stats().PacketsReceived-before, uint64(19))
	})
}

func TestAnIdleConnectionSendsNextToNothingButKeepalives(t *testing.T) {
	for _, intervals := range [][2]time.Duration{{10, 10}, {2, 30}, {50, 5}} {
		setup{
			link:   wan,
			client: wiresocket.DialConfig{KeepaliveInterval: intervals[0] * time.Second},
			server: wiresocket.ServerConfig{KeepaliveInterval: intervals[1] * time.Second},
		}.bothProfiles(t, func(t *testing.T, p *pair) {
			time.Sleep(3 * time.Minute) // each end learns the other's interval
			p.net.SetFilter(func(_ time.Duration, d simnet.Datagram) bool {
				assert.Equal(t, wire.TypeKeepalive, wire.Type(d.Data[0]))
				return true
			})
			time.Sleep(10 * time.Minute)
			p.net.SetFilter(nil)
			assert.Zero(t, p.client.Status().Interruptions+p.server.Status().Interruptions)
		})
	}
}

func TestOnePacketFromAStrayAddressDoesNotStallTheServer(t *testing.T) {
	for _, link := range []simnet.Link{lan, wan} {
		setup{link: link}.bothProfiles(t, func(t *testing.T, p *pair) {
			p.transfer(1, 8)
			time.Sleep(2 * time.Second)
			home, stray, taken := p.server.RemoteAddr(), p.stranger(), make(chan []byte, 1)
			p.net.SetFilter(func(_ time.Duration, d simnet.Datagram) bool {
				if d.From == home {
					taken <- slices.Clone(d.Data)
				}
				return d.From != home
			})
			packet := <-taken
			p.net.SetFilter(nil)
			stray.send(packet)
			time.Sleep(5 * time.Millisecond)

			start, done := time.Now(), stream(p.ctx, reliable(p.server, 6), 10, 2000)
			expectStream(t, p.client.Channel(6), 10, 2000)
			require.NoError(t, <-done)
			assert.Less(t, time.Since(start), time.Second)
			assert.Equal(t, home, p.server.RemoteAddr())
			assert.LessOrEqual(t, totalSize(stray.received()), 3*len(packet))
		})
	}
}

func TestAMoveToAFarSlowerPathIsFollowed(t *testing.T) {
	setup{link: lan}.bothProfiles(t, func(t *testing.T, p *pair) {
		p.transfer(10, 8)
		p.path.Set(simnet.Link{Delay: 700 * time.Millisecond})
		outside := p.moveClient(9, 9)
		require.NoError(t, p.client.Channel(1).TrySend(wiresocket.Event{}))
		start, done := time.Now(), stream(p.ctx, reliable(p.server, 6), 10, 2000)
		expectStream(t, p.client.Channel(6), 10, 2000)
		require.NoError(t, <-done)
		assert.Equal(t, outside, p.server.RemoteAddr())
		assert.Less(t, time.Since(start), 12*time.Second)
	})
}

func TestAnInboxReportsInterruptionsOnlyIfAsked(t *testing.T) {
	for on, want := range map[bool][]wiresocket.NoticeKind{
		false: {wiresocket.Arrived, wiresocket.Received, wiresocket.Received, wiresocket.Ended},
		true:  {wiresocket.Arrived, wiresocket.Received, wiresocket.Interrupted, wiresocket.Resumed, wiresocket.Received, wiresocket.Ended},
	} {
		serving(t, wiresocket.ServerConfig{}, func(t *testing.T, p *pair) {
			p.listener.Inbox().ReportInterruptions(on)
			client, err := p.tryDial(wiresocket.DialConfig{Persistent: true})
			require.NoError(t, err)
			go func() {
				assert.NoError(t, <-stream(p.ctx, reliable(client, 5), 1, 8))
				p.path.SetOutage(true)
				time.Sleep(20 * time.Second) // neither end has anything to send
				p.path.SetOutage(false)
				assert.NoError(t, <-stream(p.ctx, reliable(client, 5), 1, 8))
				assert.NoError(t, client.Close())
			}()
			var got []wiresocket.NoticeKind
			for !slices.Contains(got, wiresocket.Ended) {
				n, err := p.listener.Inbox().Recv(p.ctx)
				require.NoError(t, err)
				got = append(got, n.Kind)
			}
			assert.Equal(t, want, got)
		})
	}
}

func TestAnIdleConnectionRunsOnlyWhenItSendsOrReceives(t *testing.T) {
	setup{link: wan}.run(t, func(t *testing.T, p *pair) {
		time.Sleep(4 * time.Second)
		require.NoError(t, p.server.Channel(1).TrySend(wiresocket.Event{}))
		time.Sleep(time.Minute)
		before, runs := p.client.Stats(), uint64(0)
		last, _ := p.client.LastRun()
		for range 1000 {
			time.Sleep(100 * time.Millisecond)
			if at, _ := p.client.LastRun(); at != last {
				last = at
				runs++
			}
		}
		after := p.client.Stats()
		assert.LessOrEqual(t, runs, after.PacketsSent-before.PacketsSent+after.PacketsReceived-before.PacketsReceived)
	})
}

func TestAShortOutageCostsAListeningClientNothing(t *testing.T) {
	for outage := 2 * time.Second; outage < 12*time.Second; outage += 250 * time.Millisecond {
		setup{link: wan, client: wiresocket.DialConfig{Persistent: true}}.bothProfiles(t, func(t *testing.T, p *pair) {
			time.AfterFunc(3*time.Second, func() { p.path.SetOutage(true) })
			time.AfterFunc(3*time.Second+outage, func() { p.path.SetOutage(false) })
			ch := reliable(p.server, 5)
			for n := range 200 {
				require.NoError(t, ch.Send(p.ctx, wiresocket.Event{Type: uint8(n), Payload: numbered(make([]byte, 8), n)}))
				time.Sleep(100 * time.Millisecond)
			}
			expectStream(t, p.client.Channel(5), 200, 8)
			assert.Zero(t, p.client.Status().Resets, "after %v", outage)
			assert.Equal(t, 1, p.listener.Stats().Conns)
		})
	}
}

func TestFeaturesTellWhatBothEndsHave(t *testing.T) {
	setup{link: lan}.bothProfiles(t, func(t *testing.T, p *pair) {
		assert.Equal(t, p.client.Features(), p.server.Features())
		assert.Equal(t, p.client.Features().Has(wiresocket.FeatureExtended), p.client.Channel(1).CloseWrite() == nil)
	})
}
