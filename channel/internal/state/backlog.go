package state

import (
	"github.com/wiresocket-go/stack/wire"
)

// Backlog returns the bytes of whole events that wait to be read, and the bytes
// that have yet to arrive of the next event of each channel, if its size is known.
func (s *Set) Backlog() (unread, missing int64) {
	for _, c := range s.Channels.All() {
		unread += int64(c.In.Stream.Size() + c.In.Unreliable.Size())
		missing += int64(c.missing())
	}
	return unread, missing
}

// missing returns what the first incomplete event of the stream lacks. Only the
// extended profile keeps part of an event there.
func (c *Channel) missing() uint64 {
	in := &c.In
	next := in.origin + in.Seq.Next()
	if in.End <= in.Stream.Tail || next <= in.Stream.Tail {
		return 0
	}
	_, size, n := in.Stream.header(in.Stream.Tail, next)
	end := in.Stream.Tail + uint64(n+size)
	if n <= 0 || end <= next {
		return 0
	}
	missing := end - next
	for _, r := range in.Seq.Held() {
		missing -= min(in.origin+r.End, end) - min(in.origin+r.Start, end)
	}
	return missing
}

// FillsGap reports whether an item is a piece that its stream needs next, while later
// ones have arrived.
func (s *Set) FillsGap(it *wire.Item) bool {
	c := s.Channels.Find(it.Channel)
	return it.Kind == wire.ItemPiece && c != nil && len(c.In.Seq.Held()) > 0 && it.Value <= c.In.Seq.Next()
}
