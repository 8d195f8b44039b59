package transport

import "github.com/wiresocket-go/stack/wire/replay"

// DefaultReplayWindow is the width of a [Session]'s replay window (§8).
const DefaultReplayWindow = replay.DefaultWidth

// ReplayWindow accepts each counter once (§8). It is a [replay.Window], and its zero value
// has width [DefaultReplayWindow]. Check a packet's counter, authenticate the packet, then
// Commit: a forgery must not move the window.
type ReplayWindow struct{ window replay.Window }

// NewReplayWindow returns an empty window of exactly width counters. It panics
// if width is not positive.
func NewReplayWindow(width int) *ReplayWindow { return &ReplayWindow{*replay.NewWindow(width)} }

// Check reports whether counter is neither committed nor too old. It changes nothing.
func (w *ReplayWindow) Check(counter uint64) bool { return w.window.Check(counter) }

// Commit marks counter as seen. It does nothing to one that Check refuses.
func (w *ReplayWindow) Commit(counter uint64) { w.window.Commit(counter) }

// Reset empties the window and keeps its width.
func (w *ReplayWindow) Reset() { w.window.Reset() }
