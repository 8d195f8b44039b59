//go:build !race

package sim

import (
	"cmp"
	"encoding/binary"
	"flag"
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

var congestion = flag.String("congestion", "default", "the controller under test on bottlenecks: default or cubic")

// A bottleneck is a path that flows share.
type bottleneck struct {
	*world
	t     *testing.T
	link  simnet.Link
	path  *simnet.Path
	flows uint16
	step  time.Duration // of the hosts' clocks
}

func newBottleneck(t *testing.T, mbit int64, rtt, queue time.Duration) *bottleneck {
	t.Parallel()
	return bottleneckOf(t, 1, simnet.Link{Rate: mbit * simnet.Mbit, Delay: rtt / 2, Queue: queue})
}

func bottleneckOf(t *testing.T, seed uint64, link simnet.Link) *bottleneck {
	return &bottleneck{world: newWorld(seed), t: t, link: link}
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

// change changes the link in both directions.
func (b *bottleneck) change(f func(*simnet.Link)) {
	f(&b.link)
	b.path.Set(b.link)
}

// A bulk is a flow on a bottleneck.
type bulk struct {
	sender    *conn
	delivered int // bytes of payload
	onEvent   func(payload []byte)
	twoWay    bool // the receiver sends all that it can as well
}

func (f *bulk) sendBack(c *conn) {
	if f.twoWay {
		ch := c.Channels.Channel(2)
		for ch.Send(wire.Event{Payload: make([]byte, 1000)}) == nil {
			continue
		}
	}
}

func plainV1(cfg *core.Settings) { cfg.V1Only = true }
func cubic(cfg *core.Settings)   { cfg.Congestion = reliability.NewCubic }

// connect starts a flow that sends nothing yet.
func (b *bottleneck) connect(options ...func(*core.Settings)) *bulk {
	from, to := b.join()
	server, client := b.newHost(to, b.settings()), b.newHost(from, b.settings())
	server.step = b.step
	client.step = b.step
	if *congestion == "cubic" {
		cubic(client.cfg)
	}
	for _, option := range options {
		option(client.cfg)
	}
	f, inbox := new(bulk), make([]byte, 16<<10)
	server.listen(func(c *conn) {
		ch := c.Channels.Channel(1)
		c.app = func() {
			f.sendBack(c)
			for ch.Readable() && c.Err() == nil {
				e, _ := ch.Recv(inbox[:0])
				f.delivered += len(e.Payload)
				if f.onEvent != nil {
					f.onEvent(e.Payload)
				}
			}
		}
	})
	f.sender = client.dial(server)
	return f
}

// start starts a flow that always has more reliable events of 16 KiB to send.
func (b *bottleneck) start(options ...func(*core.Settings)) *bulk {
	return b.startSized(16<<10, options...)
}

func (b *bottleneck) startSized(size int, options ...func(*core.Settings)) *bulk {
	f, payload := b.connect(options...), make([]byte, size)
	ch := f.sender.Channels.Channel(1)
	ch.SetReliable(channel.ReliableCfg{})
	f.sender.app = func() {
		for room := true; room; {
			room = ch.Send(wire.Event{Payload: payload}) == nil
		}
	}
	return f
}

// startLight starts a flow that offers unreliable events 30 times a second, at a rate in bits
// a second. Each holds the time at which it was made. With skip, it leaves out an event while
// the last one waits.
func (b *bottleneck) startLight(rate int64, skip bool) *bulk {
	f := b.connect()
	ch := f.sender.Channels.Channel(1)
	var tick func()
	tick = func() {
		b.at(b.now+time.Second/30, tick)
		if !f.sender.Connected() || skip && ch.Unsent() > 0 {
			return
		}
		payload := make([]byte, 8+rate/8/30/5+b.rand.Int64N(rate/8/30*8/5))
		binary.LittleEndian.PutUint64(payload, uint64(b.now))
		_ = ch.Send(wire.Event{Payload: payload}) // a full queue skips it
		f.sender.Run(b.now)
	}
	tick()
	return f
}

func (b *bottleneck) wait(d time.Duration) {
	b.runUntil(b.now + d)
	require.NoError(b.t, b.failure)
}

// A measurement is what a bottleneck carried in some time.
type measurement struct {
	shares  []float64 // of the link's rate, as payload, for each flow. Headers take 6%
	dropped float64   // the share of packets that the queue or the policer dropped
}

func (m measurement) total() (sum float64) {
	for _, share := range m.shares {
		sum += share
	}
	return sum
}

// jain returns Jain's index of fairness.
func (m measurement) jain() float64 {
	var squares float64
	for _, share := range m.shares {
		squares += share * share
	}
	return m.total() * m.total() / float64(len(m.shares)) / squares
}

func (b *bottleneck) measure(d time.Duration, flows ...*bulk) (m measurement) {
	for _, f := range flows {
		f.delivered = 0
	}
	before := b.path.Up.Stats()
	b.wait(d)
	after := b.path.Up.Stats()
	rate := cmp.Or(b.link.Policer.Rate, b.link.Rate) - b.link.Cross
	for _, f := range flows {
		m.shares = append(m.shares, float64(f.delivered)*8/d.Seconds()/float64(rate))
	}
	drops := after.Dropped.Queue + after.Dropped.Policer - before.Dropped.Queue - before.Dropped.Policer
	m.dropped = float64(drops) / float64(max(after.Offered-before.Offered, 1))
	return m
}

// shares runs for d, and returns each flow's share.
func (b *bottleneck) shares(d time.Duration, flows ...*bulk) []float64 {
	shares := b.measure(d, flows...).shares
	b.t.Logf("at %v: %.3f of %d Mbit/s", b.now, shares, b.link.Rate/simnet.Mbit)
	return shares
}

// longestQueue runs for d, and returns the longest wait in the queue of the packets sent
// toward the servers meanwhile. It runs on until those have arrived.
func (b *bottleneck) longestQueue(d time.Duration) (longest time.Duration) {
	sentAt := map[[wire.HeaderSize]byte]time.Duration{}
	b.net.SetFilter(func(now time.Duration, d simnet.Datagram) bool {
		if d.From.Addr() == clientAddr.Addr() {
			sentAt[[wire.HeaderSize]byte(d.Data)] = now
		}
		return true
	})
	b.arriving = func(d simnet.Datagram) {
		if at, ok := sentAt[[wire.HeaderSize]byte(d.Data)]; ok && d.From.Addr() == clientAddr.Addr() {
			longest = max(longest, b.now-at-b.link.Delay)
			delete(sentAt, [wire.HeaderSize]byte(d.Data))
		}
	}
	b.wait(d)
	b.net.SetFilter(nil)
	for waited := 0; len(sentAt) > 0 && waited < 60 && b.link.Queue == 0; waited++ {
		b.wait(time.Second)
	}
	b.arriving = nil
	return longest
}

// report logs a figure and holds it to a bound, unless the controller under test is not ours.
func (b *bottleneck) report(what string, got float64, ok bool, want string) {
	b.t.Helper()
	b.t.Logf("%s: %.3f", what, got)
	if !ok && *congestion == "default" {
		b.t.Errorf("%s is %.3f; want %s", what, got, want)
	}
}

func (b *bottleneck) atLeast(what string, got, least float64) {
	b.t.Helper()
	b.report(what, got, got >= least, fmt.Sprint("at least ", least))
}

func (b *bottleneck) atMost(what string, got, most float64) {
	b.t.Helper()
	b.report(what, got, got <= most, fmt.Sprint("at most ", most))
}
