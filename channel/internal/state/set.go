package state

import (
	"time"

	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// Set is the state of the 256 channels of one end.
type Set struct {
	Limits  Limits
	peer    Limits // its MaxEventSize is the largest payload that the link carries
	Profile Profile
	path    PathInfo
	Err     error  // why the Set has ended
	notice  *error // a reset that Recv has not reported yet; a pointer, to keep an idle Set small

	budget     Budget
	pressureOf func(Budget) Pressure
	acquired   int // from budget

	Channels Table[Channel]
	Active   []*Channel // the channels that may have something to send

	readable lazyIDSet // may have input
	Owing    lazyIDSet // owe the peer an ACK or their credit
	freed    lazyIDSet // have been read from since they last stated their credit

	busy     *contention // made on first use
	Now      time.Duration
	ackDelay time.Duration
	creditAt time.Duration // when to state the credit of freed channels

	HeldIn, HeldOut Usage
	claimedIn       uint64 // of our pool, by the peer
	claimedOut      uint64 // of the peer's pool, by us
	Stats           Stats
	advances        uint64 // the progress that Stats.BytesAcked does not show

	room         int
	closesQueued int32 // close events of ours that are not acknowledged
	pieces       int32 // in flight, as an estimate
	FrameID      uint32
	delayLimit   uint32 // the result of bytesInMaxDelay, or 0 if it has not been asked since Advance
	Shortfall    uint16 // by how much new fragments are smaller than the link allows
	unaccepted   uint16 // channels that have input and no Opening
	epoch        uint16 // counts the links
	cursor       uint8  // where Recv looks first
	firstNumber  uint8  // see Link
	Pressure     Pressure
	Capabilities Capabilities
	reopens      bool // see Link
	Started      bool // there is a link
	Paused       bool // nothing new may begin
	SendNow      bool // what is owed should not wait for other traffic
	HasWork      bool // a call has left work for Next
	Filled       bool // the latest call filled a packet
}

// PathInfo tells the state of the path.
type PathInfo interface {
	Conditions(now time.Duration) reliability.Conditions
}

// Config is what a Set starts with. All but Limits may be nil.
type Config struct {
	Limits     Limits
	Path       PathInfo
	Budget     Budget
	PressureOf func(Budget) Pressure // the public budget has a type of its own for the result
}

// Conditions returns the state of the path, which is zero if there is nobody to ask.
func (s *Set) Conditions() reliability.Conditions {
	if s.path == nil {
		return reliability.Conditions{}
	}
	return s.path.Conditions(s.Now)
}

// A Ref carries a Set through a public signature, and hides its fields there.
type Ref struct{ target *Set }

// Ref returns a reference to the Set.
func (s *Set) Ref() Ref { return Ref{s} }

// Target returns the Set.
func (r Ref) Target() *Set { return r.target }

// Stats has the fields of channel.Stats, which documents them.
type Stats struct {
	EventsSent     uint64
	EventsReceived uint64
	EventsDropped  uint64
	FramesRefused  uint64
	PacketsResent  uint64
	BytesResent    uint64
	BytesRead      uint64
	BytesAcked     uint64
	FragmentsAcked uint64
}

// Init prepares the Set. It queues events at once, and sends them after Start.
func (s *Set) Init(cfg Config) {
	*s = Set{
		Limits: cfg.Limits.WithDefaults(), Profile: Undecided{}, path: cfg.Path, budget: cfg.Budget, pressureOf: cfg.PressureOf,
		ackDelay: DefaultACKDelay, creditAt: reliability.Never,
	}
}

// Open returns the channel with this id, opening it if it is not open.
func (s *Set) Open(id uint8) *Opening {
	c := s.Channel(id)
	if c.opening == nil {
		c.setUnaccepted(false)
		if c.Retired != nil && !c.hasInput() {
			return &Opening{channel: c, end: c.Retired}
		}
		c.opening = &Opening{channel: c}
	}
	return c.opening
}

// Accept returns a channel on which the peer has sent, and that [Set.Open]
// has not returned. If there is none, it returns [ErrWouldBlock].
func (s *Set) Accept() (*Opening, error) {
	for i := 0; s.unaccepted > 0; i++ {
		if c := s.Channels.items[i]; c.unaccepted {
			return s.Open(c.ID), nil
		}
	}
	return nil, s.idleError()
}

// Acceptable reports whether [Set.Accept] has a result.
func (s *Set) Acceptable() bool { return s.unaccepted > 0 || s.Err != nil }

// Recv is [Opening.Recv] on all channels in turn. It returns the peer's close
// of a channel as an event of type [wire.CloseEvent], with a payload of one
// byte for a half-close, and reports a reset once for all channels.
func (s *Set) Recv(dst []byte) (id uint8, e wire.Event, err error) {
	if s.notice != nil {
		err = *s.notice
		s.notice = nil
		return 0, e, err
	}
	if !s.Readable() || s.readable.Empty() {
		return 0, e, s.idleError()
	}
	c := s.Channel(s.cursor)
	s.Open(s.cursor)
	s.cursor++
	return c.ID, c.take(dst), nil
}

// Readable reports whether [Set.Recv] has a result.
func (s *Set) Readable() bool {
	for {
		id, ok := s.readable.Next(s.cursor)
		if !ok {
			return s.notice != nil || s.Err != nil
		}
		s.cursor = id
		if s.Channel(id).hasInput() {
			return true
		}
		s.readable.Remove(id)
	}
}

func (s *Set) idleError() error {
	if s.Err != nil {
		return s.Err
	}
	return ErrWouldBlock
}

// Flushed reports whether nothing waits to be sent or acknowledged.
func (s *Set) Flushed() bool {
	rt := s.madeRealTime()
	return s.HeldOut.queued == 0 && (rt == nil || rt.reporting.Empty())
}

// Unreported returns the losses of reliable events that no call has reported yet.
func (s *Set) Unreported() (losses []*Loss) {
	for _, c := range s.Channels.All() {
		if c.Out.unreported != nil {
			losses = append(losses, c.Out.unreported)
		}
	}
	return losses
}

// ACKDelay returns the shortest [ReliableCfg.ACKDelay] of any channel.
func (s *Set) ACKDelay() time.Duration { return s.ackDelay }

// ProgressMark is the sum of the marks of all channels.
func (s *Set) ProgressMark() uint64 { return s.Stats.BytesAcked + s.advances }
