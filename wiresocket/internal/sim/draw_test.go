//go:build !race

package sim

import (
	"fmt"
	"math"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

// This file draws a run's network, settings, workload and faults from its seed.

func (r *run) chance(p float64) bool { return r.rand.Float64() < p }

// spread returns a number between lo and hi, each order of magnitude as likely as the next.
func spread[T int | int64 | time.Duration](r *run, lo, hi T) T {
	return T(float64(lo) * math.Pow(float64(hi)/float64(lo), r.rand.Float64()))
}

func (r *run) drawLink() simnet.Link {
	link := simnet.Link{Delay: spread(r, ms/10, 200*ms)}
	if r.chance(0.7) {
		link.Loss = 0.2 * r.rand.Float64() * r.rand.Float64()
	}
	if r.chance(0.4) {
		link.Jitter = time.Duration(r.rand.Float64() * float64(link.Delay))
	}
	if r.chance(0.3) {
		link.Duplicate = 0.1 * r.rand.Float64()
	}
	if r.chance(0.7) {
		link.Rate, link.Queue = spread[int64](r, 2, 1000)*simnet.Mbit, spread(r, 20*ms, 300*ms)
	}
	drawECN(r.ecnRand, &link)
	r.note("link %+v", link)
	return link
}

// drawECN may give a link a marking queue, and a fault in its treatment of marks.
func drawECN(random *rand.Rand, link *simnet.Link) {
	if random.Float64() < 0.4 {
		link.Mark = time.Duration((0.25 + random.Float64()/2) * float64(link.Queue))
	}
	if random.Float64() < 0.3 {
		link.ECNFault = simnet.ECNCleared + simnet.ECNFault(random.IntN(int(simnet.ECNOverwritten)))
	}
}

func (r *run) drawSettings(who string) *core.Settings {
	s := r.settings()
	s.V1Only, s.AES, s.Persistent = r.chance(0.2), r.chance(0.5), r.chance(0.6)
	if r.chance(0.3) {
		s.PacketSize = spread(r, core.MinPacketSize, 9000)
		s.PacketCeiling = s.PacketSize
	} else if r.chance(0.8) { // a peer of release one states none
		s.PacketCeiling = core.DefaultPacketCeiling
	}
	if r.chance(0.4) {
		s.Limits = channel.Limits{Buffer: spread(r, 2*core.MinBuffer, 4<<20), MaxCredit: spread(r, 4<<10, 256<<10)}.WithDefaults()
	}
	if r.chance(0.3) {
		s.Timers.RekeyAfterTime = spread(r, 300*ms, 10*time.Second)
	}
	if r.chance(0.1) {
		s.RateLimit = spread[int64](r, 100_000, 10_000_000)
	}
	if r.shape.RateLimits {
		s.RateLimit = spread[int64](r, 20_000, 1_000_000)
	}
	if r.shape.Streams {
		r.drawStreamLimits(s)
	}
	s.Timers.SessionTimeout = spread(r, 30*time.Second, 180*time.Second)
	s.Timers.KeepaliveInterval = 2 * time.Second
	r.note("%s %+v", who, *s)
	s.CloseError = newCloseError
	return s
}

// busyFor is about how long the workload and the faults go on.
const busyFor = 5 * time.Second

func (r *run) drawFlows() {
	ids := r.rand.Perm(256)
	r.channels = r.drawChannelCount()
	for _, id := range ids[:r.channels] {
		sides := [][]bool{{true}, {false}, {true, false}}[r.rand.IntN(3)]
		if r.shape.ListenOnly {
			sides = []bool{false}
		}
		for _, fromClient := range sides {
			f := &flow{channel: uint8(id), fromClient: fromClient, reliable: r.chance(0.8), priority: r.rand.IntN(2)}
			f.closes = len(sides) == 1 && r.chance(0.3)
			f.sizes = r.drawSizes()
			f.floods = r.shape.Flood && len(r.flows) == 0
			if r.chance(0.7) && !f.floods && !r.shape.ManyChannels {
				f.gap = busyFor / time.Duration(len(f.sizes))
			}
			if r.chance(min(0.2, 4/float64(r.channels))) {
				f.stallFrom = r.moment()
				f.stallUntil = f.stallFrom + spread(r, 100*ms, 200*time.Second)
				r.fault(f.stallUntil, "a reader goes on", r.poke)
			}
			r.note("flow %+v", struct {
				Channel, Events, Largest int
				FromClient, Reliable     bool
				Gap, StallFrom           time.Duration
			}{id, len(f.sizes), slices.Max(f.sizes), fromClient, f.reliable, f.gap, f.stallFrom})
			if r.shape.RealTime && r.chance(0.85) {
				r.drawPhases(f, len(sides) == 1)
			}
			f.received, f.reported = make([]bool, len(f.sizes)), make([]bool, len(f.sizes))
			r.flows = append(r.flows, f)
		}
	}
}

// moment returns a time for a fault: in the handshake as likely as in the transfer.
func (r *run) moment() time.Duration { return spread(r, ms, busyFor) }

func (r *run) fault(at time.Duration, what string, f func()) {
	r.note("at %v: %s", at, what)
	r.at(at, f)
	r.calmAt = max(r.calmAt, at)
}

func (r *run) drawFaults(path *simnet.Path) {
	for r.chance(0.3) {
		pipes := [][]*simnet.Pipe{{path.Up}, {path.Down}, {path.Up, path.Down}}[r.rand.IntN(3)]
		from, length := r.moment(), spread(r, 10*ms, 200*time.Second)
		r.outages += length
		for _, pipe := range pipes {
			r.fault(from, fmt.Sprintf("outage (up: %v)", pipe == path.Up), func() { pipe.SetOutage(true) })
			r.fault(from+length, "the outage ends", func() { pipe.SetOutage(false) })
		}
	}
	for port := uint16(1); r.chance(0.35); port++ {
		outside := netip.AddrPortFrom(netip.AddrFrom4([4]byte{198, 51, 100, byte(r.rand.IntN(2))}), port)
		r.fault(r.moment(), "the client moves to "+outside.String(), func() { r.net.Rebind(clientAddr, outside) })
	}
	if r.chance(0.2) {
		link := r.drawLink()
		r.fault(r.moment(), "the link changes", func() { path.Set(link) })
	}
	for r.chance(0.35) {
		pipes := [][]*simnet.Pipe{{path.Up}, {path.Down}, {path.Up, path.Down}}[r.rand.IntN(3)]
		at, mtu := r.moment(), spread(r, 512, 4000)
		for _, pipe := range pipes {
			r.fault(at, fmt.Sprintf("the MTU becomes %d (up: %v)", mtu, pipe == path.Up), func() {
				link := pipe.Link()
				link.MTU = mtu
				pipe.Set(link)
			})
		}
	}
	for r.chance(0.15) {
		v1 := r.server.cfg.V1Only != r.chance(0.2)
		r.fault(r.moment(), fmt.Sprintf("the server restarts (v1: %v)", v1), func() { r.restart(v1) })
	}
	if r.chance(0.2) {
		client, linger, redial := r.chance(0.5), r.chance(0.5), r.chance(0.5)
		r.fault(r.moment(), fmt.Sprintf("close (client: %v, linger: %v, redial: %v)", client, linger, redial), func() {
			if e := r.end(client); e != nil {
				r.disrupted = true
				e.discards = true
				e.conn.Close(r.now, core.Reason{Redial: redial}, linger)
				e.conn.Run(r.now)
			}
		})
	}
	if r.shape.Strays {
		r.drawStrays()
	}
	if r.shape.BothClose {
		r.drawBothClose()
	}
}
