package plain

import (
	"time"

	"github.com/wiresocket-go/stack/channel/internal/state"
	"github.com/wiresocket-go/stack/reliability"
)

// SetRef is an opaque reference to a channel.Set, which only package channel can make.
type SetRef setRef

type setRef = state.Ref

// Source sends and receives the channels of a Set on one v1 link. It is a
// [reliability.Source]. Once the Set has begun another link, it does nothing.
type Source struct{ link link }

// Start is what StartPlain of channel.Set calls. Use that.
func Start(set SetRef, room int) *Source {
	s := new(Source)
	s.link.begin(setRef(set).Target(), room)
	s.link.Account()
	return s
}

// Next implements [reliability.Source]. It is also where the Set learns the time and the
// memory pressure. Calls of the application may bring its wake time forward.
func (s *Source) Next(now time.Duration) (class reliability.Class, wake time.Duration) {
	return s.link.next(now)
}

// Fill implements [reliability.Source]. It writes one frame, or one fragment of the type
// [wire.TypeFragment], and only into an empty packet. If it has nothing else, it writes the
// ping or the standalone ACK that the Builder wants.
func (s *Source) Fill(_ time.Duration, b *reliability.Builder) {
	s.link.fill(b)
	s.link.Account()
}

// Acked implements [reliability.Source]. It has nothing to do, since [Source.Receive] has
// freed the frames that an ACK names.
func (s *Source) Acked(reliability.Ref) {}

// Lost implements [reliability.Source]. It queues the frame for resending, or gives its
// channel up (§11.6).
func (s *Source) Lost(ref reliability.Ref) {
	if s.link.current() {
		s.link.framing(uint8(ref.ID)).frameLost(ref.ID>>8, ref.Span.Start)
		s.link.Account()
	}
}

// Receive takes in a whole frame, appending to acked for [Receipt.Acked]. A frame that gives
// [wire.ErrMalformed] has changed nothing. After channel.ErrEventTooLarge the link cannot go on.
func (s *Source) Receive(frame []byte, acked []reliability.Range) (Receipt, error) {
	r, err := s.link.receive(frame, acked)
	s.link.Account()
	return r, err
}

// Drain stops the Set from sending anything for the first time on this link, and reports
// whether the peer has acknowledged all that was sent. It stops nothing while frames wait
// at a shut window, which may stay shut for good.
func (s *Source) Drain() bool { return !s.link.latest() || s.link.drain() }

// Stalled reports whether the peer shows a shut window on any channel, or a channel is in
// the quiet period after its close.
func (s *Source) Stalled() bool { return s.link.probeAt != reliability.Never }

// StateWindow owes the peer an ACK on this channel at once. It tells the sender of a
// fragmented frame about a shut window, which it would not learn before the frame was whole.
func (s *Source) StateWindow(id uint8) {
	if l := &s.link; l.current() && l.Err == nil {
		l.Owe(l.Channel(id), true)
		l.Account()
	}
}

// RepeatAcks owes the peer an ACK on each channel that has taken a frame, for the last
// packets of a link. Closing the Set does that too.
func (s *Source) RepeatAcks() {
	if s.link.latest() {
		s.link.repeatAcks()
	}
}

// AppendAck appends one standalone ACK that is owed (§11.5). It returns dst unchanged if
// there is none, or if it does not fit cap(dst). It works after the Set is closed too.
func (s *Source) AppendAck(dst []byte) []byte {
	if !s.link.latest() {
		return dst
	}
	return s.link.appendAck(dst)
}
