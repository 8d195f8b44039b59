//go:build !race

package sim

import (
	"bytes"
	"fmt"
	"net/netip"
	"time"

	"github.com/wiresocket-go/stack/batchio/simnet"
	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

// This file draws the workloads and faults that only some runs have.

// A shape says which of them a run has. The zero shape has none.
type shape struct {
	ListenOnly   bool // the client sends no event
	ManyChannels bool // hundreds of channels are busy at once
	FewPackets   bool // events take a few packets each
	Flood        bool // a sender offers megabytes as fast as Send takes them
	RateLimits   bool
	Strays       bool
	BothClose    bool
	Streams      bool // beside the channels, which then carry less
	RealTime     bool // flows have modes, repair and weights, which change as they go
	Admission    bool // the server decides on each hello
	FullServer   bool // it has one place, which another client takes for a while
	OldKeys      bool // the client dials one, and the server has a new key after each restart
	PresharedKey bool
	WrongSecret  bool // the client has another pre-shared key than that, or none
	PostQuantum  bool
}

// drawShape uses a generator of its own, so that it leaves the seed's other draws alone.
func drawShape(seed uint64) shape {
	r := &run{world: newWorld(^seed)}
	return shape{
		ListenOnly: r.chance(0.12), ManyChannels: r.chance(0.08), FewPackets: r.chance(0.15), Flood: r.chance(0.08),
		RateLimits: r.chance(0.15), Strays: r.chance(0.25), BothClose: r.chance(0.12), Streams: r.chance(0.35),
		RealTime: r.chance(0.35), Admission: r.chance(0.35), FullServer: r.chance(0.12), OldKeys: r.chance(0.2),
		PresharedKey: r.chance(0.2), PostQuantum: r.chance(0.3), WrongSecret: r.chance(0.1),
	}
}

// drawChannelCount returns how many channels carry flows.
func (r *run) drawChannelCount() int {
	if r.shape.ManyChannels {
		return 100 + r.rand.IntN(157)
	}
	return 1 + r.rand.IntN(4)
}

// drawSizes returns the sizes of a flow's events.
func (r *run) drawSizes() (sizes []int) {
	largest := spread(r, 8, 250_000)
	total := spread(r, 1000, 1_000_000)
	smallest := max(5, largest/20)
	switch {
	case r.shape.Flood && len(r.flows) == 0:
		smallest, largest, total = 4000, 40_000, spread(r, 1_500_000, 3_000_000)
	case r.shape.ManyChannels:
		smallest, largest, total = 200, 5000, spread(r, 2000, 12_000)
	case r.shape.FewPackets:
		smallest, largest = 1300, 6000
	}
	if r.shape.Streams {
		total = 1 + total/8
	}
	for total > 0 && len(sizes) < 600 {
		size := spread(r, smallest, largest)
		sizes = append(sizes, size)
		total -= size
	}
	return sizes
}

var strayAddr = netip.MustParseAddrPort("203.0.113.9:666")

// drawStrays has a third party that sees the traffic send to both ends. Its datagrams
// arrive just ahead of the one that they are made from, and nothing reaches it.
func (r *run) drawStrays() {
	from := r.moment()
	until := from + spread(r, 10*ms, busyFor)
	share := spread[int](r, 1, 100)
	left := spread(r, 1, 200)
	r.fault(until, fmt.Sprintf("up to %d strays since %v, ahead of %d%% of datagrams", left, from, share), func() {})
	r.arriving = func(d simnet.Datagram) {
		if r.now < from || r.now > until || left == 0 || r.rand.IntN(100) >= share {
			return
		}
		left--
		stray := simnet.Datagram{From: strayAddr, To: d.To, Data: bytes.Clone(d.Data)}
		if r.chance(0.4) {
			stray.Data = r.drawJunk(stray.Data)
			if r.chance(0.5) {
				stray.From = d.From
			}
		}
		r.trace(stray, "stray")
		r.hosts[d.To](stray)
	}
}

// drawJunk spoils an authentic datagram.
func (r *run) drawJunk(b []byte) []byte {
	switch r.rand.IntN(3) {
	case 0:
		return b[:r.rand.IntN(len(b))]
	case 1:
		b[len(b)/2] ^= 1 << r.rand.IntN(8)
	default:
		for i := range b {
			b[i] = byte(r.rand.Uint32())
		}
	}
	return b
}

// drawBothClose has each end stop reading, and later shut down with what it has not read.
func (r *run) drawBothClose() {
	stop := r.moment()
	for _, client := range []bool{true, false} {
		r.fault(stop, fmt.Sprintf("reading stops (client: %v)", client), func() {
			if e := r.end(client); e != nil {
				e.deaf = true
			}
		})
		r.fault(stop+r.moment(), fmt.Sprintf("shutdown (client: %v)", client), func() {
			if e := r.end(client); e != nil {
				e.shutDown()
			}
			for _, e := range r.ends {
				e.deaf = e.deaf && (e.isClient != client || e.closing) // an end that was replaced reads on
			}
			r.poke()
		})
	}
}

func (r *run) end(client bool) *end {
	if client {
		return r.clientEnd
	}
	return r.serverEnd
}

// shutDown closes the connection gracefully, giving up what is unread.
func (e *end) shutDown() {
	r := e.run
	if !e.conn.Connected() {
		return
	}
	r.disrupted = true
	e.closing = true
	e.discards = true
	e.deaf = true
	for _, f := range r.flows {
		f.abandoned = f.abandoned || f.fromClient != e.isClient
	}
	e.conn.Shutdown(r.now, core.Reason{}, true)
}

// expectRestartNoticed requires that a client of the extended profile finds out about a
// restart long before its session would time out, even if it only listens.
func (r *run) expectRestartNoticed() {
	c := r.clientEnd.conn
	before := c.Status()
	if r.outages > 0 || !c.Connected() || !c.Stats().Extended || before.Interrupted {
		return
	}
	wait := 2*c.host.cfg.Timers.KeepaliveInterval + 10*time.Second
	r.fault(r.now+wait, "the client has noticed the restart", func() {
		if c.Err() == nil && c.Status() == before {
			r.failf("silence: the client has not noticed a restart in %v", wait)
		}
	})
}
