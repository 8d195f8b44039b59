package channel

import (
	"cmp"
	"slices"
)

// Held returns the bytes of memory that m has allocated for its channels.
func (m *Mux) Held() int {
	records := len(m.sent.items)
	if m.busy != nil {
		records += len(m.busy.givenUp.items)
	}
	return m.heldIn.bytes + m.heldOut.bytes + m.heldIn.tables + m.heldOut.tables + len(m.lanes)*laneSize + records*recordSize
}

// Spare returns how much of the buffer for receiving is free.
func (m *Mux) Spare() int { return m.limits.Buffer - m.heldIn.bytes }

// Squeeze holds the peer to the smallest credit while memory is short.
func (m *Mux) Squeeze(on bool) { m.squeezed = on }

// MakeRoom drops the oldest unread unreliable events, as far as that is needed for
// [Mux.Spare] to reach size.
func (m *Mux) MakeRoom(size int) { m.dropLooseAbove(m.limits.Buffer - size) }

// dropLooseAbove drops unreliable events until at most limit bytes are held, each time
// the oldest of the longest queue. Reliable data has been promised the room.
func (m *Mux) dropLooseAbove(limit int) {
	for m.heldIn.bytes > limit && m.heldIn.queued > 0 {
		longest := slices.MaxFunc(m.lanes, func(a, b *lane) int { return cmp.Compare(a.in.loose.size(), b.in.loose.size()) })
		for held := m.heldIn.bytes; m.heldIn.bytes == held && longest.in.loose.size() > 0; {
			longest.dropOldest()
		}
	}
}

// heldReliable returns the bytes that would stay held if all unread unreliable events were dropped.
func (m *Mux) heldReliable() int {
	held := m.heldIn.bytes
	if m.heldIn.queued == 0 {
		return held
	}
	for _, l := range m.lanes {
		held -= l.in.loose.span()
	}
	return held
}

// unusedInPages returns how much of the pages of unread reliable events holds none.
func (m *Mux) unusedInPages() (unused int) {
	for _, l := range m.lanes {
		unused += l.in.stream.span() - int(l.in.stream.size())
	}
	return unused
}

// Trim gives up the storage that idle channels keep for their next use.
func (m *Mux) Trim() {
	m.dropSettled()
	m.sent.trim()
	m.trimContention()
	for _, l := range m.lanes {
		l.trim()
	}
}

// Discard drops the unread events of a Mux that has ended.
func (m *Mux) Discard() {
	for _, l := range m.lanes {
		l.discardInput()
	}
	m.opened, m.readable = set{}, set{}
	m.Trim()
}

// Reclaim is [Mux.Discard] against the reader's will. From now on cause is why
// the Mux has ended, so that the loss cannot pass for a clean close.
func (m *Mux) Reclaim(cause error) {
	m.Close(cause)
	m.err = cause
	m.Discard()
}
