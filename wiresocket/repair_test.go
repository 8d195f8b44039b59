package wiresocket_test

import (
	"context"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wiresocket"
)

var (
	cadenceScale = flag.Int("longer", 1, "run the tests of repair for this many times as long")
	cadenceSeeds = flag.Uint64("seeds", 1, "run the tests of repair on this many seeds")
)

// A cadence is events at a steady rate.
type cadence struct {
	link          simnet.Link
	seed          uint64
	size, perSec  int
	count         int
	reliable      bool
	repair        bool
	mode          wiresocket.UnreliableCfg
	maxPacketSize int
}

// slowStart is the time whose events are left out of the ages. They count in everything else.
const slowStart = 2 * time.Second

type cadenceResult struct {
	ages      []time.Duration // sorted; see slowStart
	delivered float64
	bytes     float64 // of UDP payload in both directions, for each byte delivered
	packets   float64 // sent, for each event
	ordered   bool
	sender    wiresocket.Stats
	receiver  wiresocket.Stats
}

func (r *cadenceResult) age(quantile float64) time.Duration {
	return r.ages[int(math.Ceil(quantile*float64(len(r.ages))))-1]
}

func (r *cadenceResult) String() string {
	return fmt.Sprintf("delivered %.2f%%, p50 %v, p95 %v, p99 %v, p99.9 %v, %.3f bytes, %.2f packets an event of up to %d bytes",
		100*r.delivered, r.age(0.5), r.age(0.95), r.age(0.99), r.age(0.999), r.bytes, r.packets, r.sender.PacketSize)
}

// run sends the cadence from the client, and fails if an event arrives twice.
func (f cadence) run(t *testing.T) (r cadenceResult) {
	f.count *= *cadenceScale
	delivered := 0
	setup{link: f.link, client: wiresocket.DialConfig{MaxPacketSize: f.maxPacketSize}}.runSeeded(t, max(f.seed, 1), func(t *testing.T, p *pair) {
		ch := p.client.Channel(1)
		require.NoError(t, errors.Join(ch.SetUnreliable(f.mode), ch.SetRepair(f.repair)))
		if f.reliable {
			ch.SetReliable(wiresocket.ReliableCfg{})
		}
		start, interval := time.Now(), time.Second/time.Duration(f.perSec)
		ctx, cancel := context.WithCancel(p.ctx)
		go func() {
			defer time.AfterFunc(5*time.Second+time.Duration(f.count)*interval, cancel)
			payload := make([]byte, f.size)
			for n := range f.count {
				time.Sleep(time.Until(start.Add(time.Duration(n) * interval)))
				assert.NoError(t, ch.Send(p.ctx, wiresocket.Event{Payload: numbered(payload, n)}))
			}
		}()
		seen, last, want := make([]bool, f.count), -1, make([]byte, f.size)
		r.ordered = true
		for e, err := p.server.Recv(ctx); err == nil; e, err = p.server.RecvInto(ctx, e.Payload) {
			n := int(binary.LittleEndian.Uint32(e.Payload))
			if seen[n] || string(e.Payload) != string(numbered(want, n)) {
				t.Fatalf("event %d is repeated or wrong", n)
			}
			seen[n] = true
			r.ordered = r.ordered && n > last
			last = n
			delivered++
			if sent := time.Duration(n) * interval; n >= int(slowStart/time.Second)*f.perSec {
				r.ages = append(r.ages, (time.Since(start) - sent).Round(100*time.Microsecond))
			}
		}
		r.sender, r.receiver = p.client.Stats(), p.server.Stats()
	})
	slices.Sort(r.ages)
	r.delivered = float64(delivered) / float64(f.count)
	r.bytes = float64(r.sender.BytesSent+r.receiver.BytesSent) / float64(delivered*f.size)
	r.packets = float64(r.sender.PacketsSent) / float64(f.count)
	t.Log(&r)
	return r
}

func lossyLink(delay time.Duration, loss float64) simnet.Link {
	return simnet.Link{Delay: delay, Loss: loss, Rate: 50_000_000, Queue: 100 * time.Millisecond}
}

var (
	inputs    = cadence{link: lossyLink(25*time.Millisecond, 0.05), size: 200, perSec: 60, count: 3600, reliable: true, repair: true}
	snapshots = cadence{link: lossyLink(25*time.Millisecond, 0.05), size: 3000, perSec: 30, count: 1800, repair: true}
	frames    = cadence{link: lossyLink(60*time.Millisecond, 0.04), size: 14_000, perSec: 40, count: 2400, reliable: true, repair: true}
)

// onSeeds runs a subtest for each seed.
func (f cadence) onSeeds(t *testing.T, name string, test func(*testing.T, cadence)) {
	for seed := range *cadenceSeeds {
		f.seed = seed + 1
		t.Run(fmt.Sprintf("%s/seed%d", name, f.seed), func(t *testing.T) { test(t, f) })
	}
}

func TestRepairOfSmallReliableEvents(t *testing.T) {
	inputs.onSeeds(t, "inputs", func(t *testing.T, f cadence) {
		r := f.run(t)
		assert.InDelta(t, 1, r.delivered, 0)
		assert.LessOrEqual(t, r.age(0.99), 33*time.Millisecond)
		assert.LessOrEqual(t, r.age(0.999), 50*time.Millisecond)
		assert.LessOrEqual(t, r.packets, 3.0)
	})
}

func TestRepairOfUnreliableSnapshots(t *testing.T) {
	for name, mode := range map[string]wiresocket.UnreliableCfg{"unordered": {}, "latest": {Order: wiresocket.Latest}} {
		snapshots.onSeeds(t, name, func(t *testing.T, f cadence) {
			f.mode = mode
			r := f.run(t)
			assert.GreaterOrEqual(t, r.delivered, 0.995)
			assert.LessOrEqual(t, r.age(0.99), 33*time.Millisecond)
			assert.LessOrEqual(t, r.bytes, 1.9)
		})
	}
}

func TestRepairOfLargeReliableFrames(t *testing.T) {
	for _, size := range []int{0, 1472, 1232} {
		frames.onSeeds(t, fmt.Sprint("size", size), func(t *testing.T, f cadence) {
			f.maxPacketSize = size
			r := f.run(t)
			assert.InDelta(t, 1, r.delivered, 0)
			assert.LessOrEqual(t, r.age(0.99), 100*time.Millisecond)
			assert.LessOrEqual(t, r.bytes, 1.45)
		})
	}
}

func TestRepairHelpsWithBurstsOfLoss(t *testing.T) {
	for name, f := range map[string]cadence{"inputs": inputs, "snapshots": snapshots, "frames": frames} {
		f.link.LossBurst = 3
		f.count /= 2
		for _, mtu := range []int{1472, 0} {
			f.link.MTU = mtu
			f.onSeeds(t, fmt.Sprintf("%s/mtu%d", name, mtu), func(t *testing.T, f cadence) {
				with := f.run(t)
				f.repair = false
				without := f.run(t)
				assert.Less(t, 1-with.delivered, (1-without.delivered)/2+1e-9)
				if f.reliable {
					assert.Less(t, with.age(0.99), without.age(0.99))
				} else { // none is resent, so a late one has waited for the controller
					assert.LessOrEqual(t, max(with.age(0.99), without.age(0.99)), 33*time.Millisecond)
				}
			})
		}
	}
}

func TestRandomLossDelaysNoSnapshot(t *testing.T) {
	for seed, link := range []simnet.Link{
		lossyLink(25*time.Millisecond, 0.01), lossyLink(5*time.Millisecond, 0.05),
		lossyLink(100*time.Millisecond, 0.05), lossyLink(25*time.Millisecond, 0.1),
	} {
		f := snapshots
		f.link = link
		f.seed = uint64(seed + 2)
		f.count /= 3
		r := f.run(t)
		assert.LessOrEqual(t, r.age(1), link.Delay+8*time.Millisecond, "at %v and a loss of %g", link.Delay, link.Loss)
	}
}

func TestRepairCostsNothingOnACleanLink(t *testing.T) {
	for _, f := range []cadence{inputs, snapshots, frames} {
		f.link.Loss = 0
		f.count /= 10
		with := f.run(t)
		f.repair = false
		without := f.run(t)
		assert.InEpsilon(t, without.bytes, with.bytes, 0.005)
		assert.Equal(t, without.age(0.99), with.age(0.99))
	}
}
