package reliability_test

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/reliability"
)

const cubicPacket = 1000

// A cubicRig drives CUBIC through its events, a round trip at a time. It counts in packets.
type cubicRig struct {
	reliability.Congestion
	now, rtt time.Duration
}

func newCubicRig(window int, rtt time.Duration) *cubicRig {
	r := &cubicRig{Congestion: reliability.NewCubic(), rtt: rtt}
	r.OnPath(reliability.PathEvent{Kind: reliability.PathStarted, PacketSize: cubicPacket, InitialWindow: window * cubicPacket})
	return r
}

func (r *cubicRig) window() float64 {
	window, _ := r.Limits()
	return float64(window) / cubicPacket
}

// send sends packets a moment after the last event, and returns them as one outcome.
func (r *cubicRig) send(packets float64) reliability.Outcome {
	r.now++
	size := int(packets * cubicPacket)
	r.OnSent(reliability.SentEvent{Now: r.now, Began: r.now, Size: size, InFlight: size, Tag: new(uint8)})
	return reliability.Outcome{SentAt: r.now, Size: size}
}

func (r *cubicRig) report(e reliability.AckEvent) {
	e.Now = r.now
	e.LatestRTT = r.rtt
	e.SmoothedRTT = r.rtt
	e.MinRTT = r.rtt
	r.OnAck(&e)
}

func (r *cubicRig) deliver(o ...reliability.Outcome) { r.report(reliability.AckEvent{Delivered: o}) }
func (r *cubicRig) lose(o ...reliability.Outcome)    { r.report(reliability.AckEvent{Lost: o}) }

// round sends packets, and acknowledges them in ten ACKs after a round trip.
func (r *cubicRig) round(packets float64) {
	o := r.send(packets)
	o.Size /= 10
	r.now += r.rtt
	for range 10 {
		r.deliver(o)
	}
}

// fill keeps the window full for a while.
func (r *cubicRig) fill(d time.Duration) {
	for range d / r.rtt {
		r.round(r.window())
	}
}

func (r *cubicRig) timeouts(n int) (probes []reliability.Outcome) {
	for i := range n {
		r.now += 2 * r.rtt << i
		r.OnPath(reliability.PathEvent{Kind: reliability.PathTimeout, PacketSize: cubicPacket, Timeouts: i + 1})
		probes = append(probes, r.send(1))
	}
	return probes
}

// cubicCurve is figures 1 and 2 of RFC 9438.
func cubicCurve(plateau, start float64, t time.Duration) float64 {
	return 0.4*math.Pow(t.Seconds()-math.Cbrt((plateau-start)/0.4), 3) + plateau
}

func TestCubicFollowsItsCurve(t *testing.T) {
	for _, plateau := range []float64{250, 1000, 5000} {
		r := newCubicRig(int(plateau), 200*time.Millisecond)
		r.lose(r.send(1))
		require.InDelta(t, 0.7*plateau, r.window(), 0.01)
		for elapsed := time.Second; elapsed <= 24*time.Second; elapsed += time.Second {
			r.fill(time.Second)
			require.InEpsilon(t, cubicCurve(plateau, 0.7*plateau, elapsed), r.window(), 0.03, "%v after %v", plateau, elapsed)
		}
	}
}

func TestCubicKeepsUpWithRenoOnAShortPath(t *testing.T) {
	r := newCubicRig(100, time.Millisecond)
	r.lose(r.send(1))
	r.fill(40 * r.rtt)
	assert.InDelta(t, 70+40*3*0.3/1.7, r.window(), 0.5, "alpha_cubic for each round trip")
	r.fill(20 * r.rtt)
	before := r.window()
	require.Greater(t, before, 100.0)
	r.fill(40 * r.rtt)
	assert.InDelta(t, before+40, r.window(), 0.5, "a packet for each round trip, above the window of the loss")
}

func TestCubicGrowsByHalfAtMostInARoundTrip(t *testing.T) {
	r := newCubicRig(10, 20*time.Second)
	r.lose(r.send(1))
	r.deliver(r.send(r.window()))
	before := r.window()
	o := r.send(before)
	r.now += r.rtt
	r.deliver(o)
	assert.InDelta(t, 1.5*before, r.window(), 0.01)
}

func TestCubicConvergesFastAfterALossBelowThePlateau(t *testing.T) {
	r := newCubicRig(1000, 200*time.Millisecond)
	r.lose(r.send(1))
	r.lose(r.send(1))
	r.fill(6 * time.Second)
	assert.InEpsilon(t, cubicCurve(700*1.7/2, 490, 6*time.Second), r.window(), 0.01)
}

func TestCubicReducesOnceForARoundTripAndKeepsTwoPackets(t *testing.T) {
	r := newCubicRig(100, 50*time.Millisecond)
	first, second, third := r.send(1), r.send(1), r.send(98)
	r.lose(first)
	r.lose(second)
	r.deliver(third)
	assert.InDelta(t, 70, r.window(), 0.01)
	for range 20 {
		r.lose(r.send(1))
	}
	assert.InDelta(t, 2, r.window(), 0.01)
}

func TestCubicStandsStillWhileApplicationLimited(t *testing.T) {
	r := newCubicRig(1000, 200*time.Millisecond)
	for range 50 {
		r.round(100)
	}
	assert.InDelta(t, 1000, r.window(), 0.01, "in slow start")

	r.lose(r.send(1))
	r.fill(2 * time.Second)
	before := r.window()
	for range 100 {
		r.round(before / 2)
	}
	assert.InDelta(t, before, r.window(), 0.01, "in congestion avoidance")
	r.now += time.Minute
	r.fill(2 * time.Second)
	assert.InEpsilon(t, cubicCurve(1000, 700, 4*time.Second), r.window(), 0.02, "the curve goes on where it stopped")
}

func TestCubicUndoesAReductionWhenAllItsLossesWereSpurious(t *testing.T) {
	for _, marked := range []int{0, 1} {
		r := newCubicRig(100, 50*time.Millisecond)
		first, second, third := r.send(1), r.send(1), r.send(1)
		r.lose(first)
		r.lose(second)
		r.report(reliability.AckEvent{Delivered: []reliability.Outcome{third}, Marked: marked})
		first.Spurious = true
		second.Spurious = true
		r.deliver(first)
		assert.InDelta(t, 70, r.window(), 0.01)
		r.deliver(second)
		if marked > 0 {
			assert.InDelta(t, 70, r.window(), 0.01, "the mark stands")
			continue
		}
		r.fill(r.rtt)
		assert.InDelta(t, 200, r.window(), 0.01, "slow start goes on")
	}
}

func TestCubicTakesAMarkForCongestion(t *testing.T) {
	r := newCubicRig(100, 50*time.Millisecond)
	mark := func(o reliability.Outcome) {
		r.report(reliability.AckEvent{Delivered: []reliability.Outcome{o}, Marked: 1})
	}
	first, second := r.send(1), r.send(1)
	mark(first)
	mark(second)
	assert.InDelta(t, 70, r.window(), 0.01)
	for range 20 {
		mark(r.send(1))
	}
	assert.InDelta(t, 1, r.window(), 0.01)
}

func TestCubicCollapsesOnlyInPersistentCongestion(t *testing.T) {
	r := newCubicRig(100, 200*time.Millisecond)
	late := r.send(1)
	probes := r.timeouts(3)
	r.report(reliability.AckEvent{Delivered: append(probes, late), AfterOutage: true})
	assert.InDelta(t, 100, r.window(), 0.01, "the packets were only late")

	r.send(1)
	r.report(reliability.AckEvent{Delivered: r.timeouts(3)[2:], AfterOutage: true})
	assert.InDelta(t, 2, r.window(), 0.01)
	r.OnPath(reliability.PathEvent{Kind: reliability.PathOutage, PacketSize: cubicPacket})
	r.fill(6 * r.rtt)
	assert.InDelta(t, 70, r.window(), 1, "slow start ends at the threshold")
	r.fill(5 * time.Second)
	assert.InEpsilon(t, cubicCurve(70, 70, 5*time.Second), r.window(), 0.05, "K is zero")

	r.OnPath(reliability.PathEvent{Kind: reliability.PathMigrated, PacketSize: cubicPacket, InitialWindow: 10 * cubicPacket})
	r.fill(5 * r.rtt)
	assert.InDelta(t, 320, r.window(), 0.01, "a new path has no threshold")
}

func TestHyStartEndsSlowStartWhenTheRoundTripRises(t *testing.T) {
	for _, lasting := range []bool{true, false} {
		r := newCubicRig(10, 80*time.Millisecond)
		growth := func() float64 {
			before := r.window()
			r.round(before)
			return r.window() / before
		}
		assert.InDelta(t, 2, growth(), 0.01)
		r.rtt += 9 * time.Millisecond
		assert.InDelta(t, 2, growth(), 0.01, "the rise is under an eighth")
		r.rtt += 12 * time.Millisecond
		growth()
		assert.InDelta(t, 1.25, growth(), 0.01)
		if !lasting {
			r.rtt -= time.Millisecond
			growth()
			assert.InDelta(t, 2, growth(), 0.01)
			continue
		}
		for range 3 {
			assert.InDelta(t, 1.25, growth(), 0.01)
		}
		assert.InDelta(t, 1, growth(), 0.01)
	}
}

func TestCubicPacesByItsWindow(t *testing.T) {
	r := newCubicRig(100, 50*time.Millisecond)
	r.OnPath(reliability.PathEvent{Kind: reliability.PathUpdated, PacketSize: cubicPacket, MinRTT: 20 * time.Millisecond})
	_, rate := r.Limits()
	assert.InEpsilon(t, 2*100*cubicPacket/0.02, rate, 0.001)
	r.lose(r.send(1))
	_, rate = r.Limits()
	assert.InEpsilon(t, 1.25*70*cubicPacket/0.05, rate, 0.001)
}
