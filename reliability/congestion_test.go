// Each simulation runs on one goroutine, so the race detector would only slow it.
//go:build !race

package reliability

import (
	"flag"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

var seeds = flag.Uint64("seeds", 1, "how many seeds each simulated network is run with")

var broadband = link{rate: 100 * mbit, rtt: 50 * ms, queue: 50 * ms}

func (l link) with(change func(*link)) link {
	change(&l)
	return l
}

func (l link) losing(share float64) link { return l.with(func(l *link) { l.loss = share }) }

func (l link) String() string {
	return fmt.Sprintf("%gMbit_%v_queue%v_jitter%v_loss%g", l.rate/mbit, l.rtt, l.queue, l.jitter, l.loss)
}

func simulate(t *testing.T, l link, test func(t *testing.T, n *network)) {
	t.Helper()
	for seed := range *seeds {
		t.Run(fmt.Sprintf("%v/seed%d", l, seed), func(t *testing.T) {
			t.Parallel()
			test(t, newNetwork(l, seed))
		})
	}
}

func atLeast(t *testing.T, what string, got, want float64) {
	t.Helper()
	t.Logf("%s: %.3f", what, got)
	assert.GreaterOrEqual(t, got, want, what)
}

func below(t *testing.T, what string, got, limit float64) {
	t.Helper()
	t.Logf("%s: %.3f", what, got)
	assert.Less(t, got, limit, what)
}

// warmUp runs for d, and then starts the network's counters afresh.
func (n *network) warmUp(d time.Duration) {
	n.run(d)
	n.offered = 0
	n.drops = 0
	n.delays = nil
}

func (n *network) dropped() float64  { return float64(n.drops) / float64(n.offered) }
func (n *network) inflated() float64 { return float64(percentile(n.delays, 95)) / float64(n.rtt) }

func TestFillsALossyLinkWithAShortQueue(t *testing.T) {
	for loss, want := range map[float64]float64{0: 0.97, 0.01: 0.96, 0.05: 0.94, 0.15: 0.85} {
		simulate(t, broadband.losing(loss), func(t *testing.T, n *network) {
			f := n.addFlow()
			n.warmUp(2 * second)
			atLeast(t, "share", f.share(12*second), want)
			below(t, "p95 RTT over base", n.inflated(), 1.5)
			below(t, "resent beyond the loss", float64(f.resent)/float64(f.sent)-loss, 0.015)
			below(t, "ACKs a packet", float64(f.acksSent)/float64(f.sent), 0.12)
		})
	}
}

func TestStartsQuickly(t *testing.T) {
	for _, loss := range []float64{0, 0.05} {
		simulate(t, broadband.losing(loss), func(t *testing.T, n *network) {
			atLeast(t, "share of the first second", n.addFlow().share(second), 0.65)
		})
	}
}

func TestReorderingIsNotLoss(t *testing.T) {
	for _, jitter := range []time.Duration{2 * ms, 20 * ms} {
		for _, loss := range []float64{0, 0.01} {
			simulate(t, broadband.losing(loss).with(func(l *link) { l.jitter = jitter }), func(t *testing.T, n *network) {
				f := n.addFlow()
				n.warmUp(2 * second)
				atLeast(t, "share", f.share(6*second), 0.85)
				below(t, "resent", float64(f.resent)/float64(f.sent), 0.05)
				below(t, "ACKs a packet", float64(f.acksSent)/float64(f.sent), 0.12)
			})
		}
	}
}

func TestFollowsTheLinkRate(t *testing.T) {
	for _, l := range []link{
		{rate: 1 * mbit, rtt: 600 * ms, queue: 600 * ms},
		{rate: 1 * mbit, rtt: 600 * ms, queue: 50 * ms},
		{rate: 1 * mbit, rtt: 20 * ms, queue: 100 * ms},
		{rate: 10 * mbit, rtt: 200 * ms, queue: 50 * ms, loss: 0.01},
		{rate: 100 * mbit, rtt: 2 * ms, queue: 10 * ms},
		broadband,
		{rate: 1000 * mbit, rtt: 100 * ms, queue: 50 * ms},
	} {
		simulate(t, l, func(t *testing.T, n *network) {
			f, settle, measure := n.addFlow(), max(3*second, 30*l.rtt), max(second, 10*l.rtt, time.Duration(1e6/l.rate)*second)
			for _, factor := range []float64{1, 0.5, 2} {
				n.rate *= factor
				n.warmUp(settle)
				atLeast(t, fmt.Sprint("share after x", factor), f.share(measure), 0.85)
				below(t, "dropped", n.dropped(), 0.1)
			}
		})
	}
}

func TestFollowsTheRoundTrip(t *testing.T) {
	simulate(t, link{rate: 20 * mbit, rtt: 20 * ms, queue: 50 * ms}, func(t *testing.T, n *network) {
		f := n.addFlow()
		n.run(3 * second)
		n.rtt = 150 * ms
		n.run(6 * second)
		atLeast(t, "share on the longer route", f.share(3*second), 0.85)
	})
}

func TestSparesAShallowQueue(t *testing.T) {
	for _, l := range []link{
		{rate: 100 * mbit, rtt: 50 * ms, queue: 5 * ms},
		{rate: 100 * mbit, rtt: 50 * ms, queue: 5 * ms, loss: 0.01},
		{rate: 10 * mbit, rtt: 100 * ms, queue: 5 * ms},
	} {
		simulate(t, l, func(t *testing.T, n *network) {
			f := n.addFlow()
			n.run(2 * second)
			below(t, "dropped in startup, in round trips of data", float64(n.drops*fullSize)/(l.rate*l.rtt.Seconds()), 3)
			n.warmUp(0)
			atLeast(t, "share", f.share(8*second), 0.85)
			below(t, "dropped", n.dropped(), 0.03)
		})
	}
}

// On loopback the queue is a socket buffer, which a burst can overflow.
func TestFillsAHostLink(t *testing.T) {
	for _, buffer := range []float64{4 << 20, 200 << 10} {
		l := link{rate: 8000 * mbit, rtt: 20 * time.Microsecond, queue: time.Duration(buffer)}
		simulate(t, l, func(t *testing.T, n *network) {
			f := n.addFlow()
			n.warmUp(50 * ms)
			atLeast(t, "share", f.share(250*ms), 0.95)
			below(t, "dropped", n.dropped(), 0.03)
		})
	}
}

func TestFlowsShareFairly(t *testing.T) {
	simulate(t, broadband, func(t *testing.T, n *network) {
		var flows []*flow
		for range 4 {
			flows = append(flows, n.addFlow())
			n.run(2 * second)
		}
		n.warmUp(8 * second)
		for _, f := range flows {
			f.delivered = 0
		}
		n.run(10 * second)
		var sum, squares float64
		for _, f := range flows {
			share := float64(f.delivered) / 10 / n.usable()
			sum += share
			squares += share * share
		}
		atLeast(t, "Jain index", sum*sum/4/squares, 0.9)
		atLeast(t, "share of all", sum, 0.95)
		below(t, "dropped", n.dropped(), 0.03)
	})
}

func TestSharesWithReno(t *testing.T) {
	for name, lead := range map[string]time.Duration{"Reno first": 3 * second, "Reno second": -3 * second} {
		for _, l := range []link{broadband, {rate: 20 * mbit, rtt: 40 * ms, queue: 40 * ms}} {
			t.Run(name, func(t *testing.T) {
				simulate(t, l, func(t *testing.T, n *network) {
					var ours *flow
					var reno *renoFlow
					n.at(lead, func() { ours = n.addFlow() })
					n.at(-lead, func() { reno = n.addReno() })
					n.run(10 * second)
					reno.delivered = 0
					atLeast(t, "our share", ours.share(30*second), 0.2)
					atLeast(t, "Reno's share", float64(reno.delivered)/30/n.usable(), 0.2)
				})
			})
		}
	}
}

func TestRecoversFromAnOutage(t *testing.T) {
	simulate(t, broadband.losing(0.01), func(t *testing.T, n *network) {
		f := n.addFlow()
		n.run(2 * second)
		n.dark = true
		n.warmUp(second)
		n.run(9 * second)
		below(t, "packets sent into the dark", float64(n.offered), 30)
		n.dark = false
		n.run(maxBackoff + 4*n.rtt)
		atLeast(t, "share", f.share(second), 0.9)
	})
}

func TestFramesOfManyParts(t *testing.T) {
	for _, parts := range []int{14, 28, 56} {
		simulate(t, broadband.losing(0.01), func(t *testing.T, n *network) {
			f := n.addFlow(v1Frames(parts))
			n.warmUp(2 * second)
			atLeast(t, fmt.Sprint("MB/s with parts ", parts), f.share(10*second)*n.usable()/1e6, 5)
			below(t, "dropped", n.dropped(), 0.01)
		})
		simulate(t, broadband.with(func(l *link) { l.queue = 5 * ms }), func(t *testing.T, n *network) {
			f := n.addFlow(v1Frames(parts))
			n.warmUp(2 * second)
			atLeast(t, fmt.Sprint("share with parts ", parts), f.share(10*second), 0.7)
			below(t, "dropped", n.dropped(), 0.03)
		})
	}
}

// Each frame takes four round trips to send, and a third of them are lost.
func TestFramesLargerThanTheWindow(t *testing.T) {
	simulate(t, broadband.losing(0.0002), func(t *testing.T, n *network) {
		f := n.addFlow(v1Frames(2000))
		n.warmUp(8 * second)
		atLeast(t, "share", f.share(15*second), 0.25)
		below(t, "dropped", n.dropped(), 0.2)
	})
}

func TestObeysARateCap(t *testing.T) {
	simulate(t, broadband, func(t *testing.T, n *network) {
		f := n.addFlow(func(f *flow) { f.path.SetRateCap(1e6) })
		n.run(second)
		assert.InEpsilon(t, 1e6, f.share(5*second)*n.usable(), 0.01)
		f.path.SetRateCap(0)
		n.run(second)
		atLeast(t, "share without the cap", f.share(second), 0.9)
	})
}

func TestTicksAreNeverPacedAndBulkFollows(t *testing.T) {
	for _, bulkFirst := range []uint64{0, 20000} {
		simulate(t, broadband.losing(0.01), func(t *testing.T, n *network) {
			f := n.addFlow(silent)
			f.write(bulkFirst)
			n.run(4 * second)
			f.paced = 0
			for range 30 * 60 {
				f.write(5)
				n.run(second / 60)
			}
			assert.Zero(t, f.paced)
			f.write(1e6)
			n.run(500 * ms)
			atLeast(t, "share", f.share(second), 0.9)
		})
	}
}

func TestRepairsAThinStreamQuickly(t *testing.T) {
	simulate(t, broadband.losing(0.05), func(t *testing.T, n *network) {
		const tick = second / 60
		var latencies []time.Duration
		f := n.addFlow(silent, func(f *flow) { f.size, f.probesTwice = 250, true })
		f.onInOrder = func(frame uint64) { latencies = append(latencies, n.now-time.Duration(frame)*tick) }
		for range 20000 {
			f.write(1)
			n.run(tick)
		}
		below(t, "p99 in ms", percentile(latencies, 99).Seconds()*1000, 93)
		below(t, "resent", float64(f.resent)/float64(f.sent), 0.2)
	})
}

func TestADelayedLightFlowStillStartsQuickly(t *testing.T) {
	for _, size := range []int{60, fullSize} {
		simulate(t, link{rate: 20 * mbit, rtt: 50 * ms, queue: 50 * ms}, func(t *testing.T, n *network) {
			f := n.addFlow(silent, func(f *flow) { f.size = size })
			for i := range 100 {
				n.rtt = 50 * ms
				if i >= 80 && i < 85 {
					n.rtt = 90 * ms
				}
				f.write(1)
				n.run(100 * ms)
			}
			f.size = fullSize
			f.write(1e6)
			n.run(second)
			atLeast(t, "share", f.share(second), 0.8)
		})
	}
}

func TestLossAfterAnOutageIsNotMeasuredOverTheClocksAge(t *testing.T) {
	var c Controller
	c.Init(0, 0)
	stamps := make([]Stamp, 32)
	for i := range stamps {
		stamps[i] = c.Sent(time.Hour, fullSize)
	}
	c.interrupt()
	for i := range 16 {
		c.Acked(time.Hour+second, fullSize, stamps[i], false)
		c.Lost(fullSize, stamps[16+i])
	}
	c.Update(time.Hour + second)
	assert.Greater(t, c.PacingRate(), int64(4*fullSize))
}

func TestZeroValuesWork(t *testing.T) {
	var c Controller
	c.HintRTT(ms)
	c.Acked(50*ms, 1000, c.Sent(0, 1000), false)
	c.Update(50 * ms)
	assert.Positive(t, c.PacingRate())

	var p Path
	p.Sent(0, Packet{Size: 100})
	assert.Equal(t, 100, p.InFlight())
}
