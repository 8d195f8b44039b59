package channel

import (
	"errors"
	"time"

	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// Mux carries 256 channels over one link. It must not be copied after
// [Mux.Init], and serves one goroutine at a time, its channels included.
type Mux struct {
	limits Limits
	link   Link
	err    error // why the Mux has ended
	notice error // a reset that Recv has not reported yet

	used   set     // the channels that have a lane
	lanes  []*lane // by ascending id
	active []*lane // those that may have something to send

	opened   set // have input and no Channel
	readable set // may have input
	owing    set // owe the peer an ACK (v1) or their credit (extended)
	freed    set // have been read from since they last stated their credit
	answered set // have had a v1 ACK that resets their retries, since the last Advance

	busy     *contention // made on first use
	sent     ring[record]
	path     Conditions
	now      time.Duration
	ackDelay time.Duration
	creditAt time.Duration // when to state the credit of freed channels
	probeAt  time.Duration // no shut window needs a probe before this

	closesQueued int32 // close events of ours that are not acknowledged
	frameID      uint32
	shortfall    uint16 // by how much the latest dst makes us cut smaller than the link allows
	cursor       uint8  // where Recv looks first
	started      bool   // link is valid
	paused       bool   // start nothing new
	prompt       bool   // what owing holds should not wait for other traffic
	eager        bool   // see Eager
	squeezed     bool
	windowsShut  bool // see ShutWindows

	heldIn, heldOut usage
	heldEarly       int    // the part of heldIn that is v1 frames ahead of their turn
	claimedIn       uint64 // of our pool, by the peer
	claimedOut      uint64 // of the peer's pool, by us
	stats           Stats
}

// Conditions is what a [Mux] needs to know of the path.
type Conditions struct {
	RTT    time.Duration
	Window int  // the congestion window, in bytes
	Lossy  bool // packets have been lost of late
}

// Stats counts what a [Mux] has done.
type Stats struct {
	EventsSent     uint64 // accepted by Send
	EventsReceived uint64 // returned by Recv
	EventsDropped  uint64 // unreliable ones, for lack of room or of an open channel
	FramesRefused  uint64 // reliable ones, left for the peer to send again
	PacketsResent  uint64
	BytesResent    uint64
	BytesRead      uint64 // of reliable events
	BytesAcked     uint64 // likewise
	FragmentsAcked uint64 // v1 only
}

// Init prepares m. It queues events at once, and sends them after [Mux.Start].
func (m *Mux) Init(limits Limits) {
	*m = Mux{limits: limits.WithDefaults(), ackDelay: DefaultACKDelay, creditAt: reliability.Never, probeAt: reliability.Never}
}

// Channel returns the channel with this id, opening it if it is not open.
func (m *Mux) Channel(id uint8) *Channel {
	l := m.lane(id)
	if l.handle == nil {
		m.opened.remove(id)
		if l.retired != nil && !l.hasInput() {
			return &Channel{lane: l, end: l.retired}
		}
		l.handle = &Channel{lane: l}
	}
	return l.handle
}

// Accept returns a channel on which the peer has sent, and that [Mux.Channel]
// has not returned. If there is none, it returns [ErrWouldBlock].
func (m *Mux) Accept() (*Channel, error) {
	if id, ok := m.opened.next(0); ok {
		return m.Channel(id), nil
	}
	return nil, m.idleError()
}

// Acceptable reports whether [Mux.Accept] has a result.
func (m *Mux) Acceptable() bool { return !m.opened.empty() || m.err != nil }

// Recv is [Channel.Recv] on all channels in turn. It returns the peer's close
// of a channel as an event of type [wire.CloseEvent], with a payload of one
// byte for a half-close, and reports a reset once for all channels.
func (m *Mux) Recv(dst []byte) (id uint8, e wire.Event, err error) {
	if err, m.notice = m.notice, nil; err != nil {
		return 0, e, err
	}
	if !m.Readable() || m.readable.empty() {
		return 0, e, m.idleError()
	}
	l := m.lane(m.cursor)
	m.Channel(m.cursor)
	m.cursor++
	return l.id, l.take(dst), nil
}

// Readable reports whether [Mux.Recv] has a result.
func (m *Mux) Readable() bool {
	for {
		id, ok := m.readable.next(m.cursor)
		if !ok {
			return m.notice != nil || m.err != nil
		}
		if m.cursor = id; m.lane(id).hasInput() {
			return true
		}
		m.readable.remove(id)
	}
}

func (m *Mux) idleError() error {
	if m.err != nil {
		return m.err
	}
	return ErrWouldBlock
}

// Flushed reports whether nothing waits to be sent or acknowledged.
func (m *Mux) Flushed() bool {
	for _, l := range m.lanes {
		if l.out.stream.size() > 0 || l.out.loose.size() > 0 {
			return false
		}
	}
	return true
}

// Undelivered returns the losses of reliable events that no call has reported
// yet, as [UndeliveredError] values joined, or nil.
func (m *Mux) Undelivered() error {
	var errs []error
	for _, l := range m.lanes {
		if l.out.unreported != nil {
			errs = append(errs, l.out.unreported)
		}
	}
	return errors.Join(errs...)
}

// ACKDelay returns the shortest [ReliableCfg.ACKDelay] of any channel.
func (m *Mux) ACKDelay() time.Duration { return m.ackDelay }

// Stats returns the counters.
func (m *Mux) Stats() Stats { return m.stats }

// Headway is [Channel.Headway] of all channels together.
func (m *Mux) Headway() (sum uint64) {
	for _, l := range m.lanes {
		sum += l.headway()
	}
	return sum
}
