package state

import (
	"cmp"
	"slices"
)

// Pressure says how short memory is.
type Pressure uint8

// The levels of pressure, as package channel documents them.
const (
	PressureNone Pressure = iota
	PressureHigh
	PressureFull
)

// A Budget hears of the memory that a Set holds.
type Budget interface {
	Acquire(bytes int)
	Release(bytes int)
}

// Held returns the bytes of memory that the Set has allocated for its channels.
func (s *Set) Held() int {
	held := s.HeldIn.Total() + s.HeldOut.Total() + len(s.Channels.items)*ChannelSize
	if rt := s.madeRealTime(); rt != nil {
		held += rt.tuned*tuningSize + rt.records
	}
	return held
}

// Account tells the budget by how much Held has changed. Each public call that can
// allocate or free ends with it.
func (s *Set) Account() {
	if held := s.Held(); held != s.acquired && s.budget != nil {
		s.acquired = Charge(s.budget, s.acquired, held)
	}
}

// Charge tells a budget that what had acquired so many bytes now holds held, which it returns.
func Charge(b Budget, acquired, held int) int {
	if held > acquired {
		b.Acquire(held - acquired)
	} else if held < acquired {
		b.Release(acquired - held)
	}
	return held
}

// Budget returns the Set's budget, or nil.
func (s *Set) Budget() Budget { return s.budget }

// Spare returns how much of the buffer for receiving is free.
func (s *Set) Spare() int { return s.Limits.Buffer - s.HeldIn.Bytes }

// MakeRoom drops the oldest unread unreliable events, as far as that is needed for
// [Set.Spare] to reach size.
func (s *Set) MakeRoom(size int) { s.DropUnreliableAbove(s.Limits.Buffer - size) }

// DropUnreliableAbove drops unreliable events until at most limit bytes are held, each time
// the oldest of the longest queue. Reliable data has been promised the room.
func (s *Set) DropUnreliableAbove(limit int) {
	for s.HeldIn.Bytes > limit && s.HeldIn.queued > 0 {
		longest := slices.MaxFunc(s.Channels.items, func(a, b *Channel) int { return cmp.Compare(a.In.Unreliable.Size(), b.In.Unreliable.Size()) })
		for held := s.HeldIn.Bytes; s.HeldIn.Bytes == held && longest.In.Unreliable.Size() > 0; {
			longest.dropOldest()
		}
	}
}

// HeldReliable returns the bytes that would stay held if all unread unreliable events were dropped.
func (s *Set) HeldReliable() int {
	held := s.HeldIn.Bytes
	if s.HeldIn.queued == 0 {
		return held
	}
	for _, c := range s.Channels.All() {
		held -= c.In.Unreliable.span()
	}
	return held
}

// UnusedInPages returns how much of the pages of unread reliable events holds none.
func (s *Set) UnusedInPages() (unused int) {
	for _, c := range s.Channels.All() {
		unused += c.In.Stream.span() - int(c.In.Stream.Size())
	}
	return unused
}

// Trim gives up the storage that idle channels keep for their next use.
func (s *Set) Trim() {
	s.Profile.Trim()
	s.Readable() // drops the channels that have been read empty
	s.readable.trim()
	s.Owing.trim()
	s.freed.trim()
	s.trimContention()
	for _, c := range s.Channels.All() {
		c.trim()
	}
}

// Discard drops the unread events of a Set that has ended.
func (s *Set) Discard() {
	for _, c := range s.Channels.All() {
		c.discardInput()
		c.setUnaccepted(false)
	}
	s.readable = lazyIDSet{}
	s.Trim()
}

// Reclaim is [Set.Discard] against the reader's will. From now on cause is why
// the Set has ended, so that the loss cannot pass for a clean close.
func (s *Set) Reclaim(cause error) {
	s.Close(cause)
	s.Err = cause
	s.Discard()
}
