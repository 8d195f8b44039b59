package channel

// Held returns the bytes of memory that m has allocated for its channels.
func (m *Mux) Held() int {
	return m.heldIn.bytes + m.heldOut.bytes + m.heldIn.tables + m.heldOut.tables + len(m.lanes)*laneSize + len(m.sent.items)*recordSize
}

// Spare returns how much of the buffer for receiving is free.
func (m *Mux) Spare() int { return m.limits.Buffer - m.heldIn.bytes }

// Squeeze holds the peer to the smallest credit while memory is short.
func (m *Mux) Squeeze(on bool) { m.squeezed = on }

// MakeRoom drops unread unreliable events, as far as that is needed for
// [Mux.Spare] to reach size.
func (m *Mux) MakeRoom(size int) { m.dropLooseAbove(m.limits.Buffer - size) }

// dropLooseAbove drops unreliable events until at most limit bytes are held. Reliable
// data has been promised the room.
func (m *Mux) dropLooseAbove(limit int) {
	for _, l := range m.lanes {
		if m.heldIn.bytes <= limit {
			return
		}
		m.stats.EventsDropped += l.in.loose.clear()
		l.in.barrier = l.in.loose.tail
	}
}

// Trim gives up the storage that idle channels keep for their next use.
func (m *Mux) Trim() {
	m.dropSettled()
	m.sent.trim()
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
