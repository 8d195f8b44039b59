package replay

import (
	"cmp"
	"math/bits"
)

// DefaultWidth is the width of the zero [Window], and that of a session (§8).
const DefaultWidth = 4096

// Window accepts each counter once. It remembers the last width counters,
// up to the highest committed, and refuses all older ones (§8). Any uint64 is
// a valid counter; counters do not wrap.
//
// Check a packet's counter, authenticate the packet, then Commit: a forgery
// must not move the window. The zero value has width [DefaultWidth]. A
// window allocates its bitmap once, when a counter first comes out of turn.
type Window struct {
	ring    []uint64 // a power of two of bits; counter c has bit c mod that
	width   uint64
	first   uint64 // while there is no ring, just the counters from here to head are committed
	head    uint64 // the highest counter committed
	started bool   // whether there is one
}

// NewWindow returns an empty window of exactly width counters. It panics
// if width is not positive.
func NewWindow(width int) *Window {
	if width < 1 {
		panic("replay: the window's width must be positive")
	}
	return &Window{width: uint64(width)}
}

// Check reports whether counter is neither committed nor too old. It changes nothing.
func (w *Window) Check(counter uint64) bool {
	switch {
	case w.Ahead(counter):
		return true
	case w.head-counter >= w.width:
		return false
	case w.ring == nil:
		return counter < w.first
	default:
		return *w.word(counter)>>(counter%64)&1 == 0
	}
}

// Commit marks counter as seen. It does nothing to one that Check refuses.
func (w *Window) Commit(counter uint64) {
	if w.ring == nil {
		if !w.started {
			*w = Window{width: cmp.Or(w.width, DefaultWidth), first: counter, head: counter, started: true}
			return
		}
		if counter > w.head && counter-w.head == 1 {
			w.head = counter
			return
		}
		w.makeRing()
	}
	switch {
	case !w.started:
		w.head = counter
		w.started = true
	case counter > w.head:
		if skipped := counter - w.head - 1; skipped > 0 {
			w.forget(w.head+1, skipped)
		}
		w.head = counter
	case w.head-counter >= w.width:
		return // its bit may now stand for a newer counter
	}
	*w.word(counter) |= 1 << (counter % 64)
}

// makeRing turns the run of counters into a bitmap.
func (w *Window) makeRing() {
	w.ring = make([]uint64, 1<<bits.Len64((w.width-1)/64))
	for age := range min(w.head-w.first, w.width-1) + 1 {
		*w.word(w.head - age) |= 1 << ((w.head - age) % 64)
	}
}

// Reset empties the window and keeps its width.
func (w *Window) Reset() {
	clear(w.ring)
	w.head = 0
	w.started = false
}

// Ahead reports whether counter is above all that were committed.
func (w *Window) Ahead(counter uint64) bool { return counter > w.head || !w.started }

func (w *Window) word(counter uint64) *uint64 {
	return &w.ring[counter/64&uint64(len(w.ring)-1)]
}

// forget clears the bits of n counters from first, which older ones have used.
func (w *Window) forget(first, n uint64) {
	if n >= 64*uint64(len(w.ring)) {
		clear(w.ring)
		return
	}
	for n > 0 {
		run := min(n, 64-first%64)
		*w.word(first) &^= (1<<run - 1) << (first % 64)
		first += run
		n -= run
	}
}
