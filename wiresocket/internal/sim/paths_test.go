//go:build !race

package sim

import (
	"cmp"
	"encoding/binary"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/wiresocket-go/stack/batchio/simnet"
)

// This file holds the congestion controller to its targets on many kinds of path.

var pathSeed = flag.Uint64("pathseed", 1, "the seed of the tests on paths")

const kbit = 1000

// path is a link of so many bits a second. A queue of zero has no limit.
func path(rate int64, rtt, queue time.Duration) simnet.Link {
	return simnet.Link{Rate: rate, Delay: rtt / 2, Queue: queue}
}

func with(l simnet.Link, change func(*simnet.Link)) simnet.Link {
	change(&l)
	return l
}

var usual = path(20*simnet.Mbit, 50*ms, 50*ms)

// on runs a subtest on a bottleneck of its own.
func on(t *testing.T, name string, link simnet.Link, f func(*bottleneck)) {
	t.Run(fmt.Sprintf("%s%gM,%v,q%v", name, float64(cmp.Or(link.Policer.Rate, link.Rate))/1e6, 2*link.Delay, link.Queue), func(t *testing.T) {
		t.Parallel()
		f(bottleneckOf(t, *pathSeed, link))
	})
}

// settle waits for a flow to find the link: 3 s, 30 round trips, or the time of 100 packets.
func (b *bottleneck) settle() {
	b.wait(max(3*time.Second, 60*b.link.Delay, b.timeOf(100)))
}

// span returns for how long to measure: 5 s, 40 round trips, or the time of 600 packets.
func (b *bottleneck) span() time.Duration { return max(5*time.Second, 80*b.link.Delay, b.timeOf(600)) }

func (b *bottleneck) timeOf(packets int64) time.Duration {
	return time.Duration(packets * 1260 * 8 * int64(time.Second) / cmp.Or(b.link.Policer.Rate, b.link.Rate))
}

func TestPathSharedByOurFlows(t *testing.T) {
	for _, c := range []struct {
		link    simnet.Link
		flows   int
		apart   time.Duration
		dropped float64
	}{
		{usual, 4, 0, 0.03}, {usual, 4, 2 * time.Second, 0.03}, {usual, 8, 0, 0.05}, {usual, 8, 500 * ms, 0.05},
		{usual, 32, 0, 0.08}, {usual, 32, 100 * ms, 0.08},
		{path(50*simnet.Mbit, 20*ms, 5*ms), 8, 100 * ms, 0.05}, {path(5*simnet.Mbit, 120*ms, time.Second), 6, time.Second, 0.05},
		{with(usual, func(l *simnet.Link) { l.Loss = 0.02 }), 8, 0, 0.05},
	} {
		on(t, fmt.Sprintf("%d_%v_apart_loss%g_", c.flows, c.apart, c.link.Loss), c.link, func(b *bottleneck) {
			var flows []*bulk
			for range c.flows {
				flows = append(flows, b.startSized(4096))
				b.wait(c.apart)
			}
			b.wait(10 * time.Second)
			m := b.measure(20*time.Second, flows...)
			b.atMost("dropped", m.dropped, c.dropped)
			b.atLeast("Jain", m.jain(), 0.9)
			b.atLeast("share", m.total(), 0.8)
		})
	}
}

// Flows that have only a packet or two each in a round trip cannot tell a full queue from
// random loss as surely. They must still keep the link useful.
func TestPathCrowdedByOurFlows(t *testing.T) {
	for flows, link := range map[int]simnet.Link{16: path(10*simnet.Mbit, 30*ms, 10*ms), 5: path(simnet.Mbit, 30*ms, 40*ms)} {
		on(t, fmt.Sprint(flows, "_"), link, func(b *bottleneck) {
			var all []*bulk
			for range flows {
				all = append(all, b.startSized(4096))
				b.wait(10 * ms)
			}
			b.wait(10 * time.Second)
			m := b.measure(20*time.Second, all...)
			b.atMost("dropped", m.dropped, crowdedDrops)
			b.atLeast("Jain", m.jain(), crowdedJain)
			b.atLeast("share", m.total(), 0.85)
		})
	}
}

const crowdedDrops, crowdedJain = 0.2, 0.4

func TestPathSharedWithCubic(t *testing.T) {
	for _, c := range []struct {
		link simnet.Link
		ours int
		want float64
	}{
		{path(20*simnet.Mbit, 50*ms, 10*ms), 4, 0.5}, {path(20*simnet.Mbit, 50*ms, 5*ms), 4, 0.4}, {path(50*simnet.Mbit, 30*ms, 8*ms), 4, 0.5},
		{usual, 4, 0.5}, {usual, 1, 0.5}, {path(10*simnet.Mbit, 40*ms, 200*ms), 1, 0.5},
	} {
		on(t, fmt.Sprintf("%d_", c.ours), c.link, func(b *bottleneck) {
			flows := []*bulk{b.start(cubic)}
			for range c.ours {
				b.wait(200 * ms)
				flows = append(flows, b.start())
			}
			b.wait(10 * time.Second)
			m := b.measure(30*time.Second, flows...)
			fair := m.total() / float64(len(flows))
			b.atLeast("CUBIC's part of a fair share", m.shares[0]/fair, c.want)
			b.atLeast("ours", (m.total()-m.shares[0])/float64(c.ours)/fair, 0.4)
		})
	}
}

func TestPathWhoseRateFalls(t *testing.T) {
	for _, c := range []struct {
		link simnet.Link
		by   int64
	}{{usual, 10}, {path(100*simnet.Mbit, 20*ms, 0), 30}, {path(5*simnet.Mbit, 100*ms, 0), 10}} {
		on(t, "deep_", with(c.link, func(l *simnet.Link) { l.Queue = 0 }), func(b *bottleneck) {
			f := b.start()
			b.settle()
			inFlight := f.sender.Stats().Path.InFlight
			b.change(func(l *simnet.Link) { l.Rate /= c.by })
			b.wait(b.timeOf(int64(inFlight/1232)) + 5*time.Second)
			b.atMost("queue in round trips", float64(b.longestQueue(10*time.Second))/float64(2*b.link.Delay), 4)
			b.atLeast("share", b.measure(b.span(), f).total(), 0.8)
		})
		on(t, "short_", with(c.link, func(l *simnet.Link) { l.Queue = l.Delay / 2 }), func(b *bottleneck) {
			f := b.start()
			b.settle()
			b.change(func(l *simnet.Link) { l.Rate /= c.by })
			m := b.measure(max(10*time.Second, b.timeOf(2000)), f)
			b.atMost("dropped", m.dropped, 0.1*float64(max(c.by/10, 1)))
			b.atLeast("share", m.total(), 0.7)
		})
	}
}

func TestPathWithFades(t *testing.T) {
	for _, c := range []struct {
		link simnet.Link
		fade simnet.Spells
	}{
		{usual, simnet.Spells{Period: 500 * ms, Length: 50 * ms}},
		{path(20*simnet.Mbit, 600*ms, 600*ms), simnet.Spells{Period: 2 * time.Second, Length: 100 * ms}},
		{path(5*simnet.Mbit, 20*ms, 40*ms), simnet.Spells{Period: 400 * ms, Length: 30 * ms}},
		{path(50*simnet.Mbit, 100*ms, 100*ms), simnet.Spells{Period: time.Second, Length: 80 * ms}},
	} {
		on(t, "", with(c.link, func(l *simnet.Link) { l.Fade = c.fade }), func(b *bottleneck) {
			f := b.start()
			b.settle()
			b.atLeast("share", b.measure(2*b.span(), f).total(), 0.65)
		})
	}
}

func TestPathWhoseRoundTripLeaps(t *testing.T) {
	for seed := range uint64(6) {
		rtt := []time.Duration{10 * ms, 10 * ms, 10 * ms, 10 * ms, 30 * ms, 4 * ms}[seed]
		on(t, fmt.Sprint(seed, "_"), with(path(20*simnet.Mbit, rtt, 50*ms), func(l *simnet.Link) { l.Loss = 0.05 }), func(b *bottleneck) {
			f := b.start()
			b.wait(3*time.Second + time.Duration(seed)*337*ms)
			b.change(func(l *simnet.Link) { l.Delay = 150 * ms })
			b.wait(6 * time.Second)
			b.atLeast("share", b.measure(2*time.Second, f).total(), 0.5)
		})
	}
}

func TestPathBelowALightFlow(t *testing.T) {
	for _, c := range []struct {
		link    simnet.Link
		offered int64
	}{
		{path(300*kbit, 80*ms, 200*ms), 400 * kbit}, {path(300*kbit, 80*ms, 80*ms), 600 * kbit}, {path(simnet.Mbit, 30*ms, 30*ms), 1200 * kbit},
		{path(200*kbit, 50*ms, 300*ms), 400 * kbit}, {path(2*simnet.Mbit, 50*ms, 25*ms), 4 * simnet.Mbit},
	} {
		on(t, "", c.link, func(b *bottleneck) {
			f := b.startLight(c.offered, true)
			b.wait(3 * time.Second)
			m := b.measure(20*time.Second, f)
			b.atMost("dropped", m.dropped, 0.03)
			b.atLeast("share", m.total(), 0.55)
		})
		on(t, "deep_", with(c.link, func(l *simnet.Link) { l.Queue = 0 }), func(b *bottleneck) {
			f := b.startLight(c.offered, false)
			b.wait(8 * time.Second)
			var oldest time.Duration
			f.onEvent = func(p []byte) { oldest = max(oldest, b.now-time.Duration(binary.LittleEndian.Uint64(p))) }
			b.atLeast("share", b.measure(20*time.Second, f).total(), 0.75)
			b.atMost("oldest event in seconds", oldest.Seconds(), 0.5+(b.link.Delay+b.timeOf(8)).Seconds()) // the send queue, its slack, and the router's
		})
	}
}

// A light flow is allowed much loss that meets no standing queue, but not that of its own bursts.
func TestPathThatDropsALightFlowsBursts(t *testing.T) {
	policed := simnet.Link{Delay: 40 * ms, Rate: 1000 * simnet.Mbit, Policer: simnet.Policer{Rate: 5 * simnet.Mbit, Burst: 64_000}}
	for _, c := range []struct {
		link    simnet.Link
		offered int64
	}{{path(simnet.Mbit, 10*ms, 30*ms), 900 * kbit}, {policed, 6 * simnet.Mbit}, {policed, 15 * simnet.Mbit}} {
		on(t, fmt.Sprint(c.offered/kbit, "k_"), c.link, func(b *bottleneck) {
			f := b.startLight(c.offered, true)
			b.wait(3 * time.Second)
			m := b.measure(20*time.Second, f)
			b.atMost("dropped", m.dropped, 0.07)
			b.atLeast("share", m.total(), 0.6)
		})
	}
}

func TestPathWithAPolicer(t *testing.T) {
	for _, c := range []struct {
		rate  int64
		rtt   time.Duration
		burst int
	}{
		{200 * kbit, 2 * ms, 3000}, {200 * kbit, 50 * ms, 30_000}, {simnet.Mbit, 2 * ms, 15_000}, {simnet.Mbit, 100 * ms, 6000},
		{10 * simnet.Mbit, 2 * ms, 15_000}, {10 * simnet.Mbit, 40 * ms, 500_000}, {50 * simnet.Mbit, 20 * ms, 64_000},
	} {
		on(t, fmt.Sprint(c.burst, "B_"), simnet.Link{Delay: c.rtt / 2, Rate: 1000 * simnet.Mbit, Policer: simnet.Policer{Rate: c.rate, Burst: c.burst}}, func(b *bottleneck) {
			f := b.startSized(4096)
			b.wait(3 * time.Second)
			m := b.measure(max(15*time.Second, b.span()), f)
			b.atLeast("share", m.total(), 0.8)
			b.atMost("dropped", m.dropped, 0.15)
		})
	}
}

func TestPathThatIsVerySlow(t *testing.T) {
	for _, rate := range []int64{9600, 19_200, 32 * kbit, 64 * kbit} {
		for _, rtt := range []time.Duration{10 * ms, 300 * ms} {
			on(t, "", path(rate, rtt, 0), func(b *bottleneck) {
				f := b.startSized(1000)
				queue := b.longestQueue(b.timeOf(60)) - b.timeOf(1)
				b.atMost("longest queue in seconds", queue.Seconds(), max(3*time.Second, b.timeOf(4)).Seconds())
				b.atLeast("share", b.measure(b.timeOf(200), f).total(), 0.8)
			})
		}
	}
}

func TestPathInPlainV1(t *testing.T) {
	// A queue of under half an event gives little warning before an event is lost whole.
	for _, c := range []struct {
		link simnet.Link
		want float64
	}{
		{path(simnet.Mbit, 50*ms, 50*ms), 0.8}, {path(simnet.Mbit, 20*ms, 200*ms), 0.8}, {path(5*simnet.Mbit, 50*ms, 50*ms), 0.8},
		{path(2*simnet.Mbit, 100*ms, 30*ms), 0.65},
	} {
		on(t, "", c.link, func(b *bottleneck) {
			f := b.start(plainV1)
			b.wait(5 * time.Second)
			b.atLeast("share", b.measure(30*time.Second, f).total(), c.want)
			b.atMost("interruptions", float64(f.sender.Status().Interruptions), 0)
		})
	}
}

func TestPathWithACoarseClock(t *testing.T) {
	for _, step := range []time.Duration{4 * ms, 16 * ms} {
		for _, link := range []simnet.Link{path(100*simnet.Mbit, 50*ms, 50*ms), path(100*simnet.Mbit, 2*ms, 30*ms), path(10*simnet.Mbit, 20*ms, 20*ms)} {
			on(t, fmt.Sprint(step, "_"), link, func(b *bottleneck) {
				b.step = step
				f := b.start()
				b.settle()
				b.atLeast("share", b.measure(3*time.Second, f).total(), 0.8)
			})
		}
	}
}

func TestPathWithRandomLoss(t *testing.T) {
	for _, c := range []struct{ loss, burst, want float64 }{{0.01, 0, 0.85}, {0.05, 0, 0.81}, {0.2, 0, 0.68}, {0.02, 3, 0.75}} {
		for _, link := range []simnet.Link{usual, path(3*simnet.Mbit, 100*ms, 100*ms)} {
			link.Loss = c.loss
			link.LossBurst = c.burst
			on(t, fmt.Sprintf("%g_in_%g_", c.loss, c.burst), link, func(b *bottleneck) {
				f := b.start()
				b.settle()
				b.atLeast("share", b.measure(3*b.span(), f).total(), c.want)
			})
		}
	}
}

func TestPathOfAnotherKind(t *testing.T) {
	stall := func(period, length time.Duration) simnet.Link {
		return with(usual, func(l *simnet.Link) {
			l.Queue = 200 * ms
			l.Stall = simnet.Spells{Period: period, Length: length}
		})
	}
	for name, c := range map[string]struct {
		link simnet.Link
		want float64
	}{
		"bunched by 10 ms": {stall(10*ms, 10*ms), 0.85},
		"bunched by 40 ms": {stall(40*ms, 40*ms), 0.8},
		"delay spikes":     {stall(2*time.Second, 200*ms), 0.7},
		"reordering":       {with(usual, func(l *simnet.Link) { l.Jitter = 20 * ms }), 0.8},
		"slow reordering":  {with(path(2*simnet.Mbit, 60*ms, 100*ms), func(l *simnet.Link) { l.Jitter = 15 * ms }), 0.8},
		"satellite":        {with(path(10*simnet.Mbit, 600*ms, 600*ms), func(l *simnet.Link) { l.Loss = 0.005 }), 0.85},
		"shallow":          {path(20*simnet.Mbit, 50*ms, 2*ms), 0.8},
		"fast and shallow": {path(200*simnet.Mbit, 10*ms, 2*ms), 0.8},
		"cross traffic":    {with(usual, func(l *simnet.Link) { l.Cross = 10 * simnet.Mbit }), 0.8},
	} {
		on(t, name+"_", c.link, func(b *bottleneck) {
			f := b.start()
			b.settle()
			m := b.measure(b.span(), f)
			b.atLeast("share", m.total(), c.want)
			b.atMost("dropped", m.dropped, 0.03)
		})
	}
	on(t, "lopsided_", usual, func(b *bottleneck) {
		f := b.start()
		b.path.Down.Set(path(200*kbit, 50*ms, 200*ms))
		b.settle()
		b.atLeast("share", b.measure(b.span(), f).total(), 0.85)
	})
}

func TestPathWhoseRouteGrowsALittle(t *testing.T) {
	for _, more := range []time.Duration{3 * ms, 8 * ms, 30 * ms} {
		on(t, fmt.Sprint(more, "_"), with(usual, func(l *simnet.Link) { l.Loss = 0.05 }), func(b *bottleneck) {
			f := b.start()
			b.settle()
			b.change(func(l *simnet.Link) { l.Delay += more / 2 })
			b.wait(6 * time.Second)
			b.atLeast("share", b.measure(b.span(), f).total(), 0.75)
		})
	}
}

func TestPathWithAMarkingQueue(t *testing.T) {
	for _, flows := range []int{1, 8} {
		on(t, fmt.Sprint(flows, "_"), with(usual, func(l *simnet.Link) { l.Queue, l.Mark = 200*ms, 5*ms }), func(b *bottleneck) {
			var all []*bulk
			for range flows {
				all = append(all, b.start())
			}
			b.wait(8 * time.Second)
			m := b.measure(10*time.Second, all...)
			b.atLeast("share", m.total(), 0.85)
			b.atLeast("Jain", m.jain(), 0.9)
			b.atMost("dropped", m.dropped, 0.005) // unmarked packets, while ECN is being validated again
		})
	}
}

var randomPaths = flag.Uint64("paths", 24, "how many paths to draw at random")

func TestPathDrawnAtRandom(t *testing.T) {
	for i := range *randomPaths {
		r := rand.New(rand.NewPCG(*pathSeed, i))
		between := func(low, high float64) float64 { return low * math.Pow(high/low, r.Float64()) }
		rtt := time.Duration(between(2, 400)) * ms
		link := path(int64(between(300, 60_000))*kbit, rtt, 0)
		packet := time.Duration(1260 * 8 * int64(time.Second) / link.Rate)
		link.Queue = max(time.Duration(between(0.1, 8)*float64(rtt)), 4*packet, 2*ms).Round(ms)
		if r.IntN(2) == 0 {
			link.Loss = math.Round(between(1, 150)) / 1000
		}
		if r.IntN(4) == 0 {
			link.Jitter = time.Duration(between(0.01, 0.2) * float64(rtt))
		}
		flows := []int{1, 1, 2, 5}[r.IntN(4)]
		on(t, fmt.Sprintf("%d_%d_flows_loss%g_jitter%v_", i, flows, link.Loss, link.Jitter.Round(ms/10)), link, func(b *bottleneck) {
			var all []*bulk
			for range flows {
				all = append(all, b.startSized(4096))
				b.wait(3 * rtt)
			}
			for range min(flows, 3) { // shares take longer to even out than a link to fill
				b.settle()
			}
			m := b.measure(2*b.span(), all...)
			b.atLeast("share of what is not lost", m.total()/(1-link.Loss), 0.7)
			dropped, jain := 0.08, 0.65
			if flows > 1 && int((rtt+link.Queue)/packet) < 8*flows {
				dropped, jain = crowdedDrops, crowdedJain
			}
			b.atMost("dropped", m.dropped, dropped)
			b.atLeast("Jain", m.jain(), jain)
		})
	}
}

func TestPathWhoseAcksWaitBehindThePeersData(t *testing.T) {
	for _, back := range []int64{simnet.Mbit, 5 * simnet.Mbit, 20 * simnet.Mbit} {
		on(t, fmt.Sprint(back/kbit, "k_"), path(20*simnet.Mbit, 40*ms, 100*ms), func(b *bottleneck) {
			f := b.start()
			b.path.Down.Set(path(back, 40*ms, 100*ms))
			b.settle()
			f.twoWay = true
			b.wait(15 * time.Second)
			before := f.sender.Stats().BytesReceived
			b.atLeast("share", b.measure(10*time.Second, f).total(), 0.75)
			b.atLeast("share of the way back", float64(f.sender.Stats().BytesReceived-before)*8/10/float64(back), 0.6)
		})
	}
}

func TestPathWhoseRateComesBack(t *testing.T) {
	for low, within := range map[int64]time.Duration{30 * kbit: 15 * time.Second, 100 * kbit: 6 * time.Second, simnet.Mbit: 3 * time.Second} {
		on(t, fmt.Sprint(low/kbit, "k_"), usual, func(b *bottleneck) {
			f := b.start()
			b.settle()
			b.change(func(l *simnet.Link) { l.Rate = low })
			b.wait(30 * time.Second)
			b.change(func(l *simnet.Link) { l.Rate = usual.Rate })
			b.wait(within)
			b.atLeast("share", b.measure(2*time.Second, f).total(), 0.8)
		})
	}
}

func TestPathLongerThanAHandshakesResend(t *testing.T) {
	for _, rtt := range []time.Duration{800 * ms, 1200 * ms} {
		on(t, "", with(path(10*simnet.Mbit, rtt, 300*ms), func(l *simnet.Link) { l.Loss = 0.01 }), func(b *bottleneck) {
			f := b.start()
			b.wait(20 * rtt)
			b.atLeast("share", b.measure(10*rtt, f).total(), 0.5)
		})
	}
}
