package transport

import "math/bits"

// DefaultReplayWindow is the width of a [Session]'s replay window (§8).
const DefaultReplayWindow = 4096

// ReplayWindow accepts each counter once. It remembers the last width counters,
// up to the highest committed, and refuses all older ones (§8). Any uint64 is
// a valid counter; counters do not wrap.
//
// Check a packet's counter, authenticate the packet, then Commit: a forgery
// must not move the window. The zero value has width [DefaultReplayWindow].
type ReplayWindow struct {
	ring    []uint64 // a power of two of bits; counter c has bit c mod that
	width   uint64
	head    uint64 // the highest counter committed
	started bool   // whether there is one
}

// NewReplayWindow returns an empty window of exactly width counters. It panics
// if width is not positive.
func NewReplayWindow(width int) *ReplayWindow {
	if width < 1 {
		panic("transport: replay window width must be positive")
	}
	words := 1 << bits.Len(uint(width-1)/64)
	return &ReplayWindow{ring: make([]uint64, words), width: uint64(width)}
}

// Check reports whether counter is neither committed nor too old. It changes nothing.
func (w *ReplayWindow) Check(counter uint64) bool {
	return w.ahead(counter) || w.head-counter < w.width && *w.word(counter)>>(counter%64)&1 == 0
}

// Commit marks counter as seen. It does nothing to one that Check refuses.
func (w *ReplayWindow) Commit(counter uint64) {
	switch {
	case !w.started:
		if w.ring == nil {
			*w = *NewReplayWindow(DefaultReplayWindow)
		}
		w.head, w.started = counter, true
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

// Reset empties the window and keeps its width.
func (w *ReplayWindow) Reset() {
	clear(w.ring)
	w.head, w.started = 0, false
}

// ahead reports whether counter is above all that were committed.
func (w *ReplayWindow) ahead(counter uint64) bool { return counter > w.head || !w.started }

func (w *ReplayWindow) word(counter uint64) *uint64 {
	return &w.ring[counter/64&uint64(len(w.ring)-1)]
}

// forget clears the bits of n counters from first, which older ones have used.
func (w *ReplayWindow) forget(first, n uint64) {
	if n >= 64*uint64(len(w.ring)) {
		clear(w.ring)
		return
	}
	for n > 0 {
		run := min(n, 64-first%64)
		*w.word(first) &^= (1<<run - 1) << (first % 64)
		first, n = first+run, n-run
	}
}
