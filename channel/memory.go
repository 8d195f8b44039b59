package channel

import (
	"time"

	"github.com/wiresocket-go/stack/channel/internal/state"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wire/reassembly"
)

// Pressure says how short memory is.
type Pressure uint8

// The levels of pressure. A [Set] notices a change at the next call of its source's Next.
const (
	// PressureNone leaves only the [Limits] in force.
	PressureNone Pressure = iota
	// PressureHigh holds the peer to the smallest credit, and the application to the shortest queues.
	PressureHigh
	// PressureFull also makes a v1 peer wait: its reliable frames are refused, and every ACK
	// shows a window of zero (§11.4).
	PressureFull
)

// A Budget accounts for the memory of one [Set] or of several. It cannot refuse memory, and
// restrains a Set through its pressure. Its methods must not call the Set. A Set keeps a
// little for each channel that it has used, so whoever drops one releases [SetStats.Held].
type Budget interface {
	// Acquire says that the Set has allocated this many bytes more.
	Acquire(bytes int)
	// Release says that the Set has freed this many bytes.
	Release(bytes int)
	// Pressure says how short memory is. It is called for each packet, so it should be cheap.
	Pressure() Pressure
}

func pressureOf(b state.Budget) state.Pressure { return state.Pressure(b.(Budget).Pressure()) }

// Memory is the view of a [Set] for an owner that manages its memory. It covers the streams too.
type Memory struct{ set *Set }

// Memory returns that view of s.
func (s *Set) Memory() Memory { return Memory{s} }

// Spare returns how much of the buffer for receiving is free.
func (m Memory) Spare() int {
	if m.set.streams != nil {
		return m.set.state.Spare() - m.set.streams.HeldIn()
	}
	return m.set.state.Spare()
}

// ShareWith gives r the part of the buffer for receiving that the channels leave. Call it
// before r takes each fragment. The oldest unread unreliable events give way to the fragment,
// which is newer. The MaxBytes of r must be [Limits.Buffer].
func (m Memory) ShareWith(now time.Duration, r *reassembly.Reassembler, fragment []byte) {
	m.set.state.ShareWith(now, r, fragment)
	m.account()
}

// Backlog returns the bytes of whole events and of streams that wait to be read, and the bytes
// that have yet to arrive of the next event of each channel, if its size is known.
func (m Memory) Backlog() (unread, missing int64) {
	unread, missing = m.set.state.Backlog()
	if m.set.streams != nil {
		unread += int64(m.set.streams.Unread())
	}
	return unread, missing
}

// FillsGap reports whether an item is a piece that its channel or stream needs next, while
// later ones have arrived.
func (m Memory) FillsGap(it *wire.Item) bool {
	if it.Kind == wire.ItemStreamPiece {
		return m.set.streams != nil && m.set.streams.FillsGap(it)
	}
	return m.set.state.FillsGap(it)
}

// Trim gives up the storage that idle channels keep for their next use.
func (m Memory) Trim() {
	m.set.state.Trim()
	m.account()
}

// Discard drops what is unread of a Set that has ended, or is about to. Streams go on
// dropping what arrives, and their reads fail.
func (m Memory) Discard() {
	m.set.state.Discard()
	if m.set.streams != nil {
		m.set.streams.Discard()
	}
	m.account()
}

// Reclaim is [Memory.Discard] against the reader's will. From now on cause is why
// the Set has ended, so that the loss cannot pass for a clean close.
func (m Memory) Reclaim(cause error) {
	m.set.state.Reclaim(cause)
	if m.set.streams != nil {
		m.set.streams.Reclaim(cause)
	}
	m.account()
}

func (m Memory) account() {
	m.set.state.Account()
	if m.set.streams != nil {
		m.set.streams.Account()
	}
}
