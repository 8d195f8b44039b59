package wiresocket_test

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio"
	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wiresocket"
)

func withMTU(link simnet.Link, mtu int) simnet.Link {
	link.MTU = mtu
	return link
}

// A bulkFlow is an endless stream of reliable events from the client, which the server checks.
type bulkFlow struct {
	p        *pair
	received atomic.Int64 // bytes
}

func (p *pair) startBulk(t *testing.T, size int) *bulkFlow {
	f := &bulkFlow{p: p}
	ctx, cancel := context.WithCancel(p.ctx)
	sent, done := stream(ctx, reliable(p.client, 5), 1<<30, size), make(chan struct{})
	go func() {
		defer close(done)
		want, got := make([]byte, size), make([]byte, size)
		for n := 0; ; n++ {
			e, err := p.server.Channel(5).RecvInto(ctx, got)
			if err != nil {
				return
			}
			if string(e.Payload) != string(numbered(want, n)) {
				t.Errorf("event %d is wrong", n)
				return
			}
			f.received.Add(int64(size))
		}
	}()
	t.Cleanup(func() {
		cancel()
		<-sent
		<-done
	})
	return f
}

// share returns the payload that arrives in the next d, as a part of this rate.
func (f *bulkFlow) share(d time.Duration, rate int64) float64 {
	before := f.received.Load()
	time.Sleep(d)
	return float64(f.received.Load()-before) * 8 / d.Seconds() / float64(rate)
}

// expectSize requires a packet size of at most mtu, and within 2% of it.
func expectSize(t *testing.T, c *wiresocket.Conn, mtu int) {
	t.Helper()
	require.NoError(t, c.Err())
	require.LessOrEqual(t, c.Stats().PacketSize, mtu)
	require.GreaterOrEqual(t, c.Stats().PacketSize, mtu*98/100)
}

func TestABulkTransferFindsThePacketSizeIn20RoundTrips(t *testing.T) {
	for _, rtt := range []time.Duration{4 * time.Millisecond, 50 * time.Millisecond, 200 * time.Millisecond} {
		for _, mtu := range []int{1232, 1252, 1280, 1333, 1392, 1452, 1472, 1500, 2001, 4352, 7777, 8952, 9000} {
			t.Run(fmt.Sprint(rtt, "/", mtu), func(t *testing.T) {
				link := simnet.Link{Delay: rtt / 2, Queue: rtt, Rate: int64(simnet.Mbit * time.Second / rtt), MTU: mtu}
				setup{link: link}.run(t, func(t *testing.T, p *pair) {
					small := p.client.MaxPacketPayload()
					p.startBulk(t, 4096)
					time.Sleep(20 * rtt)
					expectSize(t, p.client, mtu)
					assert.Equal(t, p.client.Stats().PacketSize-1232, p.client.MaxPacketPayload()-small)
					assert.Equal(t, 1232, p.server.Stats().PacketSize, "it sends only ACKs")
				})
			})
		}
	}
}

func TestLostProbesAreNotCountedAsLoss(t *testing.T) {
	link := withMTU(wan, 1400)
	link.Queue = 10 * time.Second
	setup{link: link}.run(t, func(t *testing.T, p *pair) {
		p.transfer(500, 10_000)
		expectSize(t, p.client, 1400)
		assert.NotZero(t, p.path.Up.Stats().Dropped.MTU)
		assert.Less(t, p.path.Up.Stats().Dropped.MTU, uint64(20))
		assert.Zero(t, p.client.Stats().PacketsLost)
		assert.Zero(t, p.client.Stats().BytesResent)
	})
}

func TestSparseTrafficSendsNoProbes(t *testing.T) {
	setup{link: withMTU(wan, 1232)}.run(t, func(t *testing.T, p *pair) {
		for n := range 300 {
			p.transfer(1, 8+n*37%5000)
			time.Sleep(100 * time.Millisecond)
		}
		assert.Zero(t, p.path.Up.Stats().Dropped.MTU)
	})
}

func TestASetPacketSizeIsACap(t *testing.T) {
	for _, c := range []struct{ client, server, want int }{{1400, 0, 1400}, {0, 1400, 1400}, {1000, 0, 1000}, {20_000, 0, 20_000}, {0, 20_000, 8972}, {20_000, 30_000, 20_000}} {
		s := setup{link: withMTU(wan, c.want)}
		s.client.MaxPacketSize = c.client
		s.server.MaxPacketSize = c.server
		s.run(t, func(t *testing.T, p *pair) {
			p.transfer(300, 10_000)
			assert.Equal(t, c.want, p.client.Stats().PacketSize)
			assert.Zero(t, p.path.Up.Stats().Dropped.MTU)
		})
	}
}

func TestPacketsDoNotGrowInPlainV1(t *testing.T) {
	setup{link: withMTU(wan, 1232), client: wiresocket.DialConfig{V1Only: true}}.run(t, func(t *testing.T, p *pair) {
		p.transfer(300, 10_000)
		assert.Zero(t, p.path.Up.Stats().Dropped.MTU)
	})
}

// A sizedCarrier states the size of its datagrams.
type sizedCarrier struct {
	batchio.Conn
	size int
}

func (c sizedCarrier) MaxDatagramSize() int { return c.size }

func TestPacketsGrowOnlyAsFarAsTheCarrierStates(t *testing.T) {
	for stated, want := range map[int]int{-1: 1232, 0: 1232, 700: 700, 3000: 3000} {
		synctest.Test(t, func(t *testing.T) {
			p := setup{link: wan}.listen(t)
			socket, err := p.net.Listen(netip.MustParseAddrPort("192.0.2.3:0"))
			require.NoError(t, err)
			path := p.net.Connect(socket.LocalAddr(), p.listener.Addr(), withMTU(wan, want))
			var carrier batchio.Conn = sizedCarrier{socket, stated}
			if stated < 0 {
				carrier = struct{ batchio.Conn }{socket}
			}
			narrow := *p
			p = &narrow
			p.clientEnd = p.endpointOn(carrier)
			p.dialAndAccept(wiresocket.DialConfig{})
			p.transfer(300, 10_000)
			assert.Equal(t, want, p.client.Stats().PacketSize)
			assert.Zero(t, path.Up.Stats().Dropped.MTU)
		})
	}
}

func TestASlowLinkGetsNoJumboFrames(t *testing.T) {
	link := wan
	link.Rate = simnet.Mbit
	setup{link: link}.run(t, func(t *testing.T, p *pair) {
		p.transfer(100, 10_000)
		expectSize(t, p.client, 1500)
	})
}

func TestASmallMTUIsFollowedWithinThreeSeconds(t *testing.T) {
	for _, c := range []struct {
		before, after, event int
		rtt                  time.Duration
	}{
		{0, 1200, 4096, 50 * time.Millisecond},
		{0, 548, 1000, 100 * time.Millisecond},
		{0, 1000, 65_000, 20 * time.Millisecond},
		{1472, 1200, 4096, 100 * time.Millisecond},
		{1472, 512, 1000, 2 * time.Millisecond},
		{9000, 777, 16_000, 50 * time.Millisecond},
		{9000, 911, 200, 10 * time.Millisecond},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			link := simnet.Link{Delay: c.rtt / 2, Queue: max(c.rtt, 20*time.Millisecond), Rate: 10 * simnet.Mbit}
			setup{link: withMTU(link, c.before)}.bothProfiles(t, func(t *testing.T, p *pair) {
				if c.before == 0 {
					p.path.Up.Set(withMTU(link, c.after))
				}
				flow := p.startBulk(t, c.event)
				if c.before != 0 {
					time.Sleep(2 * time.Second)
					p.path.Up.Set(withMTU(link, c.after))
				}
				time.Sleep(2*c.rtt + 50*time.Millisecond) // what had passed arrives
				assert.NotZero(t, flow.share(2950*time.Millisecond-2*c.rtt, link.Rate))
				require.LessOrEqual(t, p.client.Stats().PacketSize, c.after)
				time.Sleep(time.Second)
				expectSize(t, p.client, c.after)
				least := 0.7
				if p.client.Stats().Profile == wiresocket.ProfileV1 {
					least = 0.1 // it sends a whole frame again for one lost fragment
				}
				assert.Greater(t, flow.share(2*time.Second, link.Rate), least)
				assert.Equal(t, 1232, p.server.Stats().PacketSize, "the other direction is as it was")
			})
		})
	}
}

// A trainDropper drops a whole train if its datagrams exceed mtu, as a virtual router does.
type trainDropper struct {
	batchio.Conn
	mtu int
}

func (c trainDropper) WriteBatch(msgs []batchio.Message) error {
	return c.Conn.WriteBatch(slices.DeleteFunc(slices.Clone(msgs), func(m batchio.Message) bool {
		return cmp.Or(m.SegmentSize, len(m.Data)) > c.mtu
	}))
}

func TestASmallMTUIsFollowedWhereWholeTrainsAreDropped(t *testing.T) {
	for _, v1 := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			p := *setup{link: wan}.listen(t)
			socket, err := p.net.Listen(netip.MustParseAddrPort("192.0.2.3:0"))
			require.NoError(t, err)
			p.net.Connect(socket.LocalAddr(), p.listener.Addr(), wan)
			p.clientEnd = p.endpointOn(trainDropper{socket, 1000})
			p.dialAndAccept(wiresocket.DialConfig{V1Only: v1})
			p.startBulk(t, 10_000)
			time.Sleep(3 * time.Second)
			expectSize(t, p.client, 1000)
		})
	}
}

func TestTheSizeIsTriedAgainAfterAShrink(t *testing.T) {
	setup{link: withMTU(wan, 900)}.bothProfiles(t, func(t *testing.T, p *pair) {
		p.startBulk(t, 4096)
		time.Sleep(4 * time.Second)
		expectSize(t, p.client, 900)
		p.path.Set(withMTU(wan, 1472))
		time.Sleep(5 * time.Second)
		if p.client.Stats().Profile == wiresocket.ProfileV1 {
			expectSize(t, p.client, 1232)
		} else {
			expectSize(t, p.client, 1472)
		}
	})
}

func TestTheSizeIsTriedAgainAfterAMove(t *testing.T) {
	setup{link: withMTU(wan, 1300)}.run(t, func(t *testing.T, p *pair) {
		client := p.client
		p.startBulk(t, 4096)
		stream(p.ctx, reliable(p.server, 6), 1<<30, 4096)
		go func() {
			for err := error(nil); err == nil; {
				_, err = client.Channel(6).Recv(p.ctx)
			}
		}()
		time.Sleep(2 * time.Second)
		p.path.Set(withMTU(wan, 1472))
		p.net.Rebind(p.clientEnd.LocalAddr(), netip.MustParseAddrPort("198.51.100.7:4000"))
		time.Sleep(3 * time.Second)
		expectSize(t, p.client, 1472)
		expectSize(t, p.server, 1472)
	})
}

func TestEventsOfAnOldMaxPacketPayloadStillArrive(t *testing.T) {
	setup{link: withMTU(wan, 700)}.bothProfiles(t, func(t *testing.T, p *pair) {
		size := p.client.MaxPacketPayload()
		p.transfer(20, size)
		assert.Less(t, p.client.MaxPacketPayload(), 700)
		done := stream(p.ctx, p.client.Channel(1), 20, size)
		expectStream(t, p.server.Channel(1), 20, size)
		require.NoError(t, <-done)
	})
}

func TestAFlowOfUnreliableEventsFollowsASmallMTU(t *testing.T) {
	setup{link: withMTU(wan, 800)}.run(t, func(t *testing.T, p *pair) {
		for range 150 {
			// Until the size is found nothing is acknowledged, and the send queue may fill.
			if err := p.client.Channel(1).TrySend(wiresocket.Event{Payload: make([]byte, 1100)}); err != nil {
				require.ErrorIs(t, err, wiresocket.ErrWouldBlock)
			}
			time.Sleep(20 * time.Millisecond)
		}
		expectSize(t, p.client, 800)
		_, err := p.server.Channel(1).TryRecv(nil)
		assert.NoError(t, err)
	})
}

func TestOrdinaryLossDoesNotShrinkPackets(t *testing.T) {
	random, bursts, policed := withMTU(wan, 1472), withMTU(wan, 1472), withMTU(lan, 1472)
	random.Loss = 0.15
	bursts.Loss = 0.15
	bursts.LossBurst = 5
	policed.Policer = simnet.Policer{Rate: simnet.Mbit / 2}
	for name, link := range map[string]simnet.Link{"random": random, "bursts": bursts, "policer": policed} {
		for _, sparse := range []bool{false, true} {
			t.Run(fmt.Sprint(name, "/", sparse), func(t *testing.T) {
				setup{link: link}.bothProfiles(t, func(t *testing.T, p *pair) {
					if !sparse {
						p.startBulk(t, 3000)
					}
					size := 1232
					for range 500 {
						if sparse {
							p.transfer(1, 1100)
						}
						time.Sleep(20 * time.Millisecond)
						require.GreaterOrEqual(t, p.client.Stats().PacketSize, size)
						size = p.client.Stats().PacketSize
					}
					require.NoError(t, p.client.Err())
				})
			})
		}
	}
}

func TestAPathThatDropsEven512BytesEndsInAnErrorThatSaysSo(t *testing.T) {
	for _, before := range []int{400, 512} {
		for _, size := range []int{1100, 65_000} {
			setup{link: withMTU(wan, before)}.bothProfiles(t, func(t *testing.T, p *pair) {
				if before == 512 {
					p.transfer(3, size)
					p.path.Set(withMTU(wan, 400))
				}
				start := time.Now()
				err := <-stream(p.ctx, reliable(p.server, 5), 100, size)
				require.ErrorIs(t, err, wiresocket.ErrPacketSize)
				assert.ErrorContains(t, err, "MaxPacketSize")
				assert.Less(t, time.Since(start), 28*time.Second, "sooner than the command gives up")
			})
		}
	}
}

func TestAShrinkOntoALongerRouteRegainsTheRate(t *testing.T) {
	for _, delay := range []time.Duration{25 * time.Millisecond, 40 * time.Millisecond, 60 * time.Millisecond} {
		t.Run(delay.String(), func(t *testing.T) {
			link := simnet.Link{Delay: 3 * time.Millisecond, Queue: 2 * delay, Rate: 10 * simnet.Mbit, MTU: 1472}
			setup{link: link}.run(t, func(t *testing.T, p *pair) {
				f := p.startBulk(t, 4096)
				time.Sleep(time.Second)
				link.Delay = delay
				link.MTU = 1300
				p.path.Set(link)
				time.Sleep(time.Second + 12*delay)
				assert.Greater(t, f.share(time.Second, link.Rate), 0.7)
			})
		})
	}
}
