package core

import (
	"github.com/wiresocket-go/stack/fec"
	"github.com/wiresocket-go/stack/reliability"
)

const (
	// watchedPackets is how many packets a lossWatch follows at a time. Further ones are left out.
	watchedPackets = 512
	// lateMargin is how many later packets must have arrived for a lost one to count.
	lateMargin = 4
)

type fate uint8

const (
	fateOpen fate = iota
	fateLost
	fateDelivered
)

// A lossWatch tells a model the fates of packets, in the order of sending. A probe timeout or
// reordering has packets declared lost that arrive after all, so it lets each loss stand a while.
type lossWatch struct {
	model fec.LossModel
	fates [watchedPackets]fate // by count, modulo their number

	told    uint64 // how many packets the model has heard of
	arrived uint64 // one past the last that has arrived
	watched uint64
	rebuilt bool // what is being acknowledged was lost, and has been repaired
}

// watch has the fate of the packet in b reported.
func (w *lossWatch) watch(b *reliability.Builder) {
	if w.watched-w.told < watchedPackets {
		w.fates[w.watched%watchedPackets] = fateOpen
		b.Track(reliability.Ref{Span: reliability.Range{Start: w.watched, End: w.watched + 1}})
		w.watched++
	}
}

func (w *lossWatch) Acked(ref reliability.Ref) {
	if w.rebuilt {
		w.Lost(ref)
		return
	}
	for n := max(ref.Span.Start, w.told); n < ref.Span.End; n++ {
		w.fates[n%watchedPackets] = fateDelivered
	}
	w.arrived = max(w.arrived, ref.Span.End)
}

func (w *lossWatch) Lost(ref reliability.Ref) {
	if ref.Span.Start >= w.told {
		w.fates[ref.Span.Start%watchedPackets] = fateLost
	}
}

// update tells the model what is settled, and reports whether that was anything. When the
// watch is full, as after an outage, it gives up on the packets that are not.
func (w *lossWatch) update() bool {
	before := w.told
	for ; w.told < w.watched; w.told++ {
		fate := w.fates[w.told%watchedPackets]
		stuck := w.watched-w.told == watchedPackets && (fate == fateLost || w.told+lateMargin < w.arrived)
		switch {
		case fate == fateDelivered || fate == fateLost && w.told+lateMargin < w.arrived:
			w.model.Observe(fate == fateLost)
		case !stuck:
			return w.told > before
		}
	}
	return w.told > before
}
