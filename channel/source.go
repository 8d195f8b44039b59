package channel

import (
	"cmp"
	"sync"
	"time"

	"github.com/wiresocket-go/stack/channel/internal/state"
	"github.com/wiresocket-go/stack/channel/internal/stream"
	"github.com/wiresocket-go/stack/channel/plain"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// Start begins on a link in the extended profile, for the first time or after [Set.Reset].
// room is the bytes of plaintext in one packet. Attach s to the link's engine afterwards.
func (s *Set) Start(room int, peer Limits) {
	s.state.StartPieces(room, state.Limits(peer))
	s.state.Account()
}

// StartPlain is [Set.Start] for a v1 link. Attach the result to the engine, and not s.
func (s *Set) StartPlain(room int) *plain.Source {
	s.state.Capabilities = 0
	return plain.Start(plain.SetRef(s.state.Ref()), room)
}

// SetRoom changes the bytes of plaintext in one packet, on a live link of either profile. room
// must be at least 64. Call it between packets, and tell the engine's Path too.
//
// Reliable data is cut anew when it is sent or sent again. An unreliable event that no longer
// fits a packet leaves in fragments, and one that is partly sent in fragments that are now too
// large begins again. One that would take more than [wire.MaxFragments] is dropped and counted.
// A v1 link cannot go on with a reliable event of that size, which gives [ErrEventTooLarge].
func (s *Set) SetRoom(room int) error { return s.state.SetRoom(room) }

// Reset leaves the link (§11.7). Events that have arrived whole stay readable. All others
// are discarded, and the next call on each channel returns an [UndeliveredError] with the cause.
// Streams fail with the cause.
//
// A nil cause is for a link on which all that was sent is acknowledged, as [plain.Source.Drain]
// reports. What is still queued then goes out on the next link, and no call fails.
func (s *Set) Reset(cause error) {
	switch {
	case cause != nil:
		s.state.Reset(cause)
	case s.state.Started:
		s.state.Rejoin()
	}
	s.state.Account()
	s.endStreams(cmp.Or(cause, ErrClosed))
}

func (s *Set) endStreams(cause error) {
	if s.streams != nil {
		s.streams.End(cause)
		s.streams.Account()
	}
}

// Close ends s. Calls return the cause from now on, once the events that have
// arrived whole have been read. A nil cause means [ErrClosed].
func (s *Set) Close(cause error) {
	if cause == nil {
		cause = ErrClosed
	}
	s.state.Close(cause)
	s.state.Account()
	s.endStreams(cause)
}

// Receive takes in the channels' items of the extended profile, and after
// [Set.StartStreams] the items of streams. It ignores other items. After [ErrRefused] or
// [wire.ErrMalformed] the packet must not be acknowledged. After any other error the link
// cannot go on.
func (s *Set) Receive(it *wire.Item) error {
	if stream.IsItem(it.Kind) && s.streams != nil {
		err := s.streams.Receive(it)
		s.streams.Account()
		return err
	}
	err := s.state.ReceiveItem(it)
	s.state.Account()
	return err
}

// Next implements [reliability.Source]. It is also where s learns the time and the memory
// pressure. Calls of the application may bring its wake time forward.
func (s *Set) Next(now time.Duration) (class reliability.Class, wake time.Duration) {
	return s.state.NextItem(now)
}

// Fill implements [reliability.Source]. The packet may already hold items of no channel, as
// [AppendItem] writes them. An unreliable event that exceeds a packet waits for an empty
// one of the full size, and leaves in fragments, which have the type [wire.TypeFragment].
func (s *Set) Fill(_ time.Duration, b *reliability.Builder) {
	var rival *state.Rival
	if s.streams != nil && !s.streams.Ended() {
		rival = s.streams.Rival()
	}
	s.state.FillItems(b, rival)
	s.state.Account()
}

// Acked implements [reliability.Source].
func (s *Set) Acked(ref reliability.Ref) {
	s.state.ItemAcked(ref)
	s.state.Account()
}

// Lost implements [reliability.Source].
func (s *Set) Lost(ref reliability.Ref) { s.state.ItemLost(ref) }

// AppendItem adds an item of no channel to a packet of the extended profile, after the leading
// channel byte 0 if the packet is empty. It reports false, and adds nothing, if there is no room.
func AppendItem(b *reliability.Builder, it *wire.Item) bool {
	space := scratches.Get().(*scratch)
	defer scratches.Put(space)
	space.bytes = it.Append(space.bytes[:0])
	if len(space.bytes) > itemRoom(b) {
		return false
	}
	appendEncoded(b, space.bytes)
	return true
}

// itemRoom returns how many bytes of items the packet can still take.
func itemRoom(b *reliability.Builder) int {
	if len(b.Bytes()) == 0 {
		return b.Room() - 1
	}
	return b.Room()
}

// appendEncoded adds items of no channel, for which there is room.
func appendEncoded(b *reliability.Builder, items []byte) {
	if len(b.Bytes()) == 0 {
		b.SetBytes(append(b.Bytes(), 0))
	}
	b.Append(items)
}

// A scratch is working space for one call. It is pooled, so that an idle link holds none.
type scratch struct {
	bytes  []byte
	ranges []reliability.Range
}

var scratches = sync.Pool{New: func() any { return new(scratch) }}
