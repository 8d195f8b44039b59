//go:build !race

package sim

import (
	"slices"
	"time"

	"github.com/wiresocket-go/stack/channel"
)

// This file draws how the events of a flow travel, in a run with real-time modes.

// A mode is how an event travels.
type mode struct {
	Reliable         bool
	Order            channel.Order
	MaxAge           time.Duration
	Resend, Receipts bool
	Repair           bool
}

func (m mode) cfg() channel.UnreliableCfg {
	return channel.UnreliableCfg{Order: m.Order, MaxAge: m.MaxAge, Resend: m.Resend, Receipts: m.Receipts}
}

// numbered reports whether the event's number means anything.
func (m mode) numbered() bool {
	return m.Order != channel.Unordered || m.MaxAge > 0 || m.Resend || m.Receipts
}

// A phase is the settings of a flow from one of its events on.
type phase struct {
	From    int
	Mode    mode
	Weight  int
	Reopens bool // the sender first closes the channel, and opens it again
}

func (r *run) drawMode() mode {
	m := mode{Reliable: r.chance(0.2), Repair: r.chance(0.5)}
	if m.Reliable || r.chance(0.1) {
		return m
	}
	m.Order = channel.Order(r.rand.IntN(3))
	m.Resend = r.chance(0.5)
	m.Receipts = r.chance(0.6)
	if r.chance(0.35) {
		m.MaxAge = spread(r, ms, 2*time.Second)
	}
	return m
}

// drawPhases gives a flow its modes. Only a flow that has its channel to itself closes it.
func (r *run) drawPhases(f *flow, alone bool) {
	starts := []int{0}
	for r.chance(0.5) {
		starts = append(starts, r.rand.IntN(len(f.sizes)))
	}
	slices.Sort(starts)
	for _, from := range slices.Compact(starts) {
		f.phases = append(f.phases, phase{From: from, Mode: r.drawMode(), Weight: spread(r, 1, 1001), Reopens: alone && from > 0 && r.chance(0.4)})
	}
	f.reliable = false
	// A reader's close would discard reliable events.
	if alone && r.chance(0.2) && !slices.ContainsFunc(f.phases, func(p phase) bool { return p.Mode.Reliable }) {
		f.readerClosesAfter = 1 + r.rand.IntN(len(f.sizes))
	}
	f.outcomes = make([]channel.Outcome, len(f.sizes))
	r.note("phases %+v, and the reader closes after %d", f.phases, f.readerClosesAfter)
}
