package channel

import (
	"cmp"
	"time"

	"github.com/wiresocket-go/stack/channel/internal/stream"
	"github.com/wiresocket-go/stack/reliability"
)

const (
	// DefaultMaxStreams is the default of [StreamsConfig.MaxStreams].
	DefaultMaxStreams = 1024
	// HighestMaxStreams is the most that it can be.
	HighestMaxStreams = 1 << 24
)

// StreamsConfig configures the [Streams] of one link.
type StreamsConfig struct {
	_ [0]func() // not comparable, so that it can gain fields of any type

	// Server must be set at exactly one end. It keeps the ids of the two ends' streams apart.
	Server bool
	// MaxStreams bounds the peer's streams. One counts from its opening until we have closed
	// it, and both ends know that it has ended. Zero means [DefaultMaxStreams].
	MaxStreams int
	// PeerMaxStreams is the MaxStreams of the other end. Zero means [DefaultMaxStreams].
	PeerMaxStreams int
}

func streamLimit(n int) uint64 {
	return uint64(min(cmp.Or(max(n, 0), DefaultMaxStreams), HighestMaxStreams))
}

// Streams holds the byte streams of one link in the extended profile, which either end opens
// as it likes. It is a [reliability.Source]. Its [Set] takes in its items, and ends it at a
// reset or a close.
//
// The streams of one end take up to half of [Limits.Buffer] in each direction, in addition to
// what the channels take. Together they share the link with the channels as one channel would
// that has the priority of their most urgent.
type Streams table

type table = stream.Table

func (s *Streams) inner() *table { return (*table)(s) }

// StartStreams adds streams to the link on which [Set.Start] has begun. Attach the result to
// the link's engine, after s. It may be put off until a stream is needed, or an item of one arrives.
func (s *Set) StartStreams(cfg StreamsConfig) *Streams {
	limits := stream.Config{Server: cfg.Server, MaxStreams: streamLimit(cfg.MaxStreams), PeerMax: streamLimit(cfg.PeerMaxStreams)}
	s.streams = stream.New(&s.state, limits, s.streams)
	if s.state.Err != nil {
		s.streams.End(s.state.Err)
	}
	return s.Streams()
}

// Streams returns the latest result of [Set.StartStreams], or nil.
func (s *Set) Streams() *Streams { return (*Streams)(s.streams) }

// Open returns a new stream, of which the peer learns even if nothing is written. At the
// peer's MaxStreams it returns [ErrWouldBlock].
func (s *Streams) Open() (*Stream, error) {
	opened, err := s.inner().Open()
	s.inner().Account()
	return (*Stream)(opened), err
}

// CanOpen reports whether [Streams.Open] has a result.
func (s *Streams) CanOpen() bool { return s.inner().CanOpen() }

// Accept returns the next stream that the peer has opened, or nil. It may have ended since.
// Streams that were not accepted before a reset come first.
func (s *Streams) Accept() *Stream {
	accepted := s.inner().Accept()
	s.inner().Account()
	return (*Stream)(accepted)
}

// CanAccept reports whether [Streams.Accept] has a stream.
func (s *Streams) CanAccept() bool { return s.inner().Acceptable() }

// InUse returns how many streams this end has neither closed nor aborted, accepted or not.
func (s *Streams) InUse() int { return s.inner().InUse() }

// Notify calls the [StreamWatcher] of each stream that has changed. Call it after a batch of
// packets has been received or sent, and after the application has ended a stream.
func (s *Streams) Notify() { s.inner().Notify() }

// Next implements [reliability.Source].
func (s *Streams) Next(now time.Duration) (class reliability.Class, wake time.Duration) {
	return s.inner().Next(now)
}

// Fill implements [reliability.Source].
func (s *Streams) Fill(now time.Duration, b *reliability.Builder) { s.inner().Fill(now, b) }

// Acked implements [reliability.Source].
func (s *Streams) Acked(ref reliability.Ref) {
	s.inner().Acked(ref)
	s.inner().Account()
}

// Lost implements [reliability.Source].
func (s *Streams) Lost(ref reliability.Ref) { s.inner().Lost(ref) }
