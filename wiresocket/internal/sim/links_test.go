//go:build !race

package sim

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/wire"
)

// This file holds whole connections to the targets of the congestion controller.

// A bottleneck is a path that bulk flows share.
type bottleneck struct {
	*world
	t     *testing.T
	link  simnet.Link
	path  *simnet.Path
	flows uint16
}

func newBottleneck(t *testing.T, mbit int64, rtt, queue time.Duration) *bottleneck {
	t.Parallel()
	return &bottleneck{world: newWorld(1), t: t, link: simnet.Link{Rate: mbit * simnet.Mbit, Delay: rtt / 2, Queue: queue}}
}

// join returns two new addresses on either side.
func (b *bottleneck) join() (from, to netip.AddrPort) {
	b.flows++
	from, to = netip.AddrPortFrom(clientAddr.Addr(), b.flows), netip.AddrPortFrom(serverAddr.Addr(), b.flows)
	if b.path == nil {
		b.path = b.net.Connect(from, to, b.link)
	} else {
		b.path.Add(from, to)
	}
	return from, to
}

// A bulk is a flow that always has more to send.
type bulk struct {
	sender    *conn
	delivered int // bytes of payload
}

func (b *bottleneck) start(v1 bool) *bulk {
	from, to := b.join()
	server, client := b.newHost(to, b.settings()), b.newHost(from, b.settings())
	client.cfg.V1Only = v1
	f, payload, inbox := new(bulk), make([]byte, 16<<10), make([]byte, 16<<10)
	server.listen(func(c *conn) {
		ch := c.Channels.Channel(1)
		c.app = func() {
			for ch.Readable() && c.Err() == nil {
				e, _ := ch.Recv(inbox[:0])
				f.delivered += len(e.Payload)
			}
		}
	})
	f.sender = client.dial(server)
	ch := f.sender.Channels.Channel(1)
	ch.SetReliable(channel.ReliableCfg{})
	f.sender.app = func() {
		for room := true; room; {
			room = ch.Send(wire.Event{Payload: payload}) == nil
		}
	}
	return f
}

func (b *bottleneck) wait(d time.Duration) {
	b.runUntil(b.now + d)
	require.NoError(b.t, b.failure)
}

// shares runs for d, and returns the part of the link's rate that each flow
// delivered as payload. Headers take 6% of it.
func (b *bottleneck) shares(d time.Duration, flows ...*bulk) (shares []float64) {
	for _, f := range flows {
		f.delivered = 0
	}
	b.wait(d)
	for _, f := range flows {
		shares = append(shares, float64(f.delivered)*8/d.Seconds()/float64(b.link.Rate))
	}
	b.t.Logf("at %v: %.3f of %d Mbit/s", b.now, shares, b.link.Rate/simnet.Mbit)
	return shares
}

func TestALinkIsFilledAlsoAfterItsRateChanges(t *testing.T) {
	for _, link := range []struct {
		mbit int64
		rtt  time.Duration
	}{{1, 600 * ms}, {10, 200 * ms}, {100, 50 * ms}, {100, 2 * ms}, {1000, 100 * ms}} {
		t.Run(fmt.Sprintf("%dMbit_%v", link.mbit, link.rtt), func(t *testing.T) {
			b := newBottleneck(t, link.mbit, link.rtt, max(link.rtt, 10*ms))
			f := b.start(false)
			for _, rate := range []int64{b.link.Rate, b.link.Rate / 2, b.link.Rate} {
				b.link.Rate = rate
				b.path.Set(b.link)
				b.wait(max(3*time.Second, 30*link.rtt))
				assert.GreaterOrEqual(t, b.shares(max(time.Second, 15*link.rtt), f)[0], 0.85)
			}
		})
	}
}

func TestRandomLossDoesNotSlowTheSender(t *testing.T) {
	for name, c := range map[string]struct {
		v1         bool
		loss, want float64
	}{"1%": {false, 0.01, 10.8 / 12.5}, "5%": {false, 0.05, 10 / 12.5}, "v1 1%": {true, 0.01, 5 / 12.5}} {
		t.Run(name, func(t *testing.T) {
			b := newBottleneck(t, 100, 50*ms, 50*ms)
			b.link.Loss = c.loss
			f := b.start(c.v1)
			b.wait(2 * time.Second)
			assert.GreaterOrEqual(t, b.shares(10*time.Second, f)[0], c.want)
		})
	}
}

func TestReorderingIsNotTakenForLoss(t *testing.T) {
	for _, jitter := range []time.Duration{2 * ms, 20 * ms} {
		t.Run(jitter.String(), func(t *testing.T) {
			b := newBottleneck(t, 100, 50*ms, 50*ms)
			b.link.Jitter = jitter
			f := b.start(false)
			b.wait(2 * time.Second)
			assert.GreaterOrEqual(t, b.shares(8*time.Second, f)[0], 0.85*0.94)
			stats := f.sender.Stats()
			assert.Less(t, float64(stats.Channels.PacketsResent)/float64(stats.PacketsSent), 0.05)
		})
	}
}

func TestAShortQueueSeldomOverflows(t *testing.T) {
	b := newBottleneck(t, 100, 50*ms, 5*ms)
	f := b.start(false)
	assert.GreaterOrEqual(t, b.shares(10*time.Second, f)[0], 0.8)
	stats := b.path.Up.Stats()
	t.Logf("%d of %d dropped", stats.Dropped.Queue, stats.Offered)
	assert.Less(t, float64(stats.Dropped.Queue)/float64(stats.Offered), 0.03)
}

func TestFourFlowsThatStartApartShareFairly(t *testing.T) {
	b := newBottleneck(t, 50, 50*ms, 50*ms)
	var flows []*bulk
	for range 4 {
		flows = append(flows, b.start(false))
		b.wait(2 * time.Second)
	}
	b.wait(10 * time.Second)
	var sum, squares float64
	for _, share := range b.shares(10*time.Second, flows...) {
		sum, squares = sum+share, squares+share*share
	}
	t.Logf("Jain index %.3f", sum*sum/4/squares)
	assert.GreaterOrEqual(t, sum*sum/4/squares, 0.9)
}

func TestNeitherWeNorRenoStarve(t *testing.T) {
	for _, first := range []string{"ours", "reno"} {
		t.Run(first+" first", func(t *testing.T) {
			b := newBottleneck(t, 20, 50*ms, 50*ms)
			starts := []func() *bulk{func() *bulk { return b.start(false) }, b.startReno}
			if first == "reno" {
				starts[0], starts[1] = starts[1], starts[0]
			}
			early := starts[0]()
			b.wait(3 * time.Second)
			late := starts[1]()
			b.wait(10 * time.Second)
			for _, share := range b.shares(30*time.Second, early, late) {
				assert.GreaterOrEqual(t, share, 0.2)
			}
		})
	}
}
