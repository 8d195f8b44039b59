package channel

import "github.com/wiresocket-go/stack/wire"

// Backlog returns the bytes of whole events that wait to be read, and the bytes
// that have yet to arrive of the next event of each channel, if its size is known.
func (m *Mux) Backlog() (unread, missing int64) {
	for _, l := range m.lanes {
		unread += int64(l.in.stream.size() + l.in.loose.size())
		missing += int64(l.missing())
	}
	return unread, missing
}

// missing returns what the first incomplete event of the stream lacks. Only the
// extended profile keeps part of an event there.
func (l *lane) missing() uint64 {
	in := &l.in
	next := in.origin + in.seq.Next()
	if !l.mux.link.Extended || in.end <= in.stream.tail || next <= in.stream.tail {
		return 0
	}
	_, size, n := in.stream.header(in.stream.tail, next)
	end := in.stream.tail + uint64(n+size)
	if n <= 0 || end <= next {
		return 0
	}
	missing := end - next
	for _, r := range in.seq.Held() {
		missing -= min(in.origin+r.End, end) - min(in.origin+r.Start, end)
	}
	return missing
}

// FillsGap reports whether an item is a piece that its stream needs next, while later
// ones have arrived.
func (m *Mux) FillsGap(it *wire.Item) bool {
	l := m.find(it.Channel)
	return it.Kind == wire.ItemPiece && l != nil && len(l.in.seq.Held()) > 0 && it.Value <= l.in.seq.Next()
}

// ShutWindows makes a v1 peer wait: while it is on, reliable frames are refused and
// every ACK shows a window of zero (§11.4). Turning it off owes the peer an update
// of each window that it saw shut.
func (m *Mux) ShutWindows(on bool) {
	reopens := m.windowsShut && !on
	m.windowsShut = on
	if !reopens {
		return
	}
	for _, l := range m.lanes {
		if l.v1 != nil && l.v1.shut {
			m.owe(l, true)
		}
	}
}

// StateWindow owes a v1 peer an ACK on this channel at once. It tells the sender of
// a fragmented frame about a shut window, which it would not learn before the
// frame was whole.
func (m *Mux) StateWindow(id uint8) {
	if m.started && m.err == nil && !m.link.Extended {
		m.owe(m.lane(id), true)
	}
}
