package channel

import (
	"errors"
	"iter"
	"time"

	"github.com/wiresocket-go/stack/channel/internal/state"
	"github.com/wiresocket-go/stack/channel/internal/stream"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// SetConfig configures a [Set].
type SetConfig struct {
	_ [0]func() // not comparable, so that it can gain fields of any type

	Limits Limits
	// Budget hears of the memory that the Set holds. Nil means that only Limits bound it.
	Budget Budget
	// Path is asked for the state of the path. If it is nil, credit does not grow with the
	// round trip, v1 frames do not grow with the congestion window, and only memory bounds
	// the queues of unreliable events.
	Path PathInfo
}

// PathInfo tells the state of the path. A [*reliability.Engine] is one.
type PathInfo interface {
	Conditions(now time.Duration) reliability.Conditions
}

// Set holds the 256 channels of one end: their queues, their turns and their credit. After
// [Set.Start] it is a [reliability.Source]. It must not be copied after [Set.Init], and
// serves one goroutine at a time, its channels included.
type Set struct {
	state   state.Set
	streams *stream.Table // of the latest link that had any
}

// Init prepares s. It queues events at once, and sends them once it has been started.
func (s *Set) Init(cfg SetConfig) {
	s.streams = nil
	s.state.Init(state.Config{Limits: state.Limits(cfg.Limits), Path: cfg.Path, Budget: cfg.Budget, PressureOf: pressureOf})
}

// Channel returns the channel with this id, opening it if it is not open.
func (s *Set) Channel(id uint8) *Channel {
	c := s.state.Open(id)
	s.state.Account()
	return (*Channel)(c)
}

// Accept returns a channel on which the peer has sent, and that [Set.Channel]
// has not returned. If there is none, it returns [ErrWouldBlock].
func (s *Set) Accept() (*Channel, error) {
	c, err := s.state.Accept()
	return (*Channel)(c), err
}

// Recv is [Channel.Recv] on all channels in turn. It returns the peer's close
// of a channel as an event of type [wire.CloseEvent], with a payload of one
// byte for a half-close, and reports a reset once for all channels.
func (s *Set) Recv(dst []byte) (id uint8, e wire.Event, err error) {
	id, e, err = s.state.Recv(dst)
	s.state.Account()
	return id, e, err
}

// Undelivered returns the losses of reliable events that no call has reported
// yet, as [UndeliveredError] values joined, or nil. It also reports the losses of
// streams, each once, in an [UndeliveredStreamsError].
func (s *Set) Undelivered() error {
	var errs []error
	for _, loss := range s.state.Unreported() {
		errs = append(errs, (*UndeliveredError)(loss))
	}
	if s.streams != nil {
		if loss := s.streams.TakeLoss(); loss != nil {
			errs = append(errs, (*UndeliveredStreamsError)(loss))
		}
	}
	return errors.Join(errs...)
}

// Readiness is a condition that [Set.Ready] tests.
type Readiness uint8

// The conditions.
const (
	ToRecv    Readiness = iota // [Set.Recv] has a result
	ToAccept                   // [Set.Accept] has a result
	Flushed                    // nothing waits to be sent or acknowledged
	ToSend                     // a call has left work for the source since its last Next
	ToRepair                   // a channel with repair has new data that it may send
	Repairing                  // a channel has repair set
)

// Ready reports whether a condition holds.
func (s *Set) Ready(r Readiness) bool {
	switch r {
	case ToRecv:
		return s.state.Readable()
	case ToAccept:
		return s.state.Acceptable()
	case Flushed:
		return s.state.Flushed() && (s.streams == nil || s.streams.Flushed())
	case ToSend:
		return s.state.HasWork || s.streams != nil && s.streams.HasWork()
	case ToRepair:
		return s.state.RepairBacklog()
	case Repairing:
		return s.state.Repairs()
	default:
		return false
	}
}

// Moved yields at least the ids of the channels whose data has been sent, acknowledged or received,
// or that were closed, since the last call. An owner with calls that wait on many channels can look at those first.
// It must still look at the others soon, since a channel can also change for another's sake.
func (s *Set) Moved() iter.Seq[uint8] {
	return func(yield func(uint8) bool) {
		moved := s.state.TakeMoved()
		moved.All()(yield)
	}
}

// Stats counts what a [Set] has done.
type Stats struct {
	EventsSent     uint64 // accepted by Send
	EventsReceived uint64 // returned by Recv
	EventsDropped  uint64 // unreliable ones, for lack of room or of an open channel
	FramesRefused  uint64 // reliable ones, left for the peer to send again
	PacketsResent  uint64
	BytesResent    uint64
	BytesRead      uint64 // of reliable events and of streams
	BytesAcked     uint64 // likewise
	FragmentsAcked uint64 // v1 only
}

// SetStats is a snapshot of a [Set].
type SetStats struct {
	Stats

	EventsReplaced uint64 // by a later one, before they were sent or before they were read
	EventsExpired  uint64 // before they were sent

	Held         int    // bytes of memory allocated for the channels and the streams
	ProgressMark uint64 // the sum of [Channel.ProgressMark] over all channels, and the bytes acknowledged on streams
	// MaxEventSize is the largest payload that can be sent. An unreliable event must also
	// fit in [wire.MaxFragments] fragments, which is the lower limit if packets are small.
	MaxEventSize     int
	MaxPacketPayload int           // the largest payload that travels in one packet
	ACKDelay         time.Duration // the shortest [ReliableCfg.ACKDelay] of any channel
}

// Stats returns a snapshot. Its cost does not grow with the number of channels.
func (s *Set) Stats() SetStats {
	held := s.state.Held()
	if s.streams != nil {
		held += s.streams.Held()
	}
	realTime := s.state.RealTimeStats()
	return SetStats{
		EventsReplaced:   realTime.Replaced,
		EventsExpired:    realTime.Expired,
		Stats:            Stats(s.state.Stats),
		Held:             held,
		ProgressMark:     s.state.ProgressMark(),
		MaxEventSize:     s.state.MaxEventSize(),
		MaxPacketPayload: s.state.MaxPacketPayload(),
		ACKDelay:         s.state.ACKDelay(),
	}
}
