package channel

import (
	"math"
	"time"

	"github.com/wiresocket-go/stack/channel/internal/state"
	"github.com/wiresocket-go/stack/channel/plain"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// Headway is [Channel.ProgressMark].
//
// Deprecated: Use [Channel.ProgressMark].
func (c *Channel) Headway() uint64 { return c.ProgressMark() }

// Gate says what restrains a packet. Each gate includes those before it.
//
// Deprecated: Use [reliability.Class].
type Gate uint8

// The gates, from the loosest.
const (
	GateControl Gate = iota // nothing: credit, window updates and probes
	GateRate                // the rate limit: unreliable events in v1, which get no feedback
	GatePacer               // the pacer: the rest of a v1 frame, which is acknowledged only when whole
	GateWindow              // the congestion window: all other data
	GateNone                // there is nothing to send
)

// Packet describes the plaintext that [Mux.Pull] wrote.
//
// Deprecated: Use [reliability.Builder].
type Packet struct {
	Len int // 0 if there was nothing

	// Tracked says that the peer will acknowledge it, and that the Mux must then
	// hear of its number through [Mux.Acked] or [Mux.Lost]. Of a fragmented v1
	// frame only the last packet is tracked, and stands for all.
	Tracked bool
	Paced   bool // it is part of a v1 frame that will be tracked
	Data    bool // it holds events or parts of them
	Resent  bool // the peer's v1 acknowledgement may be of an earlier copy

	// A fragment has a FrameLen. Its first wire.FragmentHeaderSize bytes are left
	// for the caller to fill in. FrameLen and Offset are as if the frame were cut for
	// [Link.Room], so that they give the right index and count for any dst.
	FrameID  uint32
	FrameLen int
	Offset   int
	Began    time.Duration // when its frame's first fragment was pulled
}

// Link describes what carries the frames.
//
// Deprecated: Use [Set.Start] or [Set.StartPlain].
type Link struct {
	Extended bool   // the extended profile; otherwise plain v1
	Room     int    // bytes of plaintext in one packet
	Peer     Limits // the peer's; in v1, where they are unknown, zero
}

// Conditions is what a [Mux] needs to know of the path.
//
// Deprecated: Use [PathInfo].
type Conditions struct {
	RTT    time.Duration
	Window int  // the congestion window, in bytes
	Lossy  bool // packets have been lost of late
}

// Receipt says what a v1 frame meant for the link.
//
// Deprecated: Use [plain.Receipt].
type Receipt struct {
	Acked     []reliability.Range // numbers of tracked packets that have arrived
	Proven    uint64              // one past the highest of those whose frame was sent only once
	Data      bool                // it held events
	Sequenced bool                // an ACK is now owed
	Urgent    bool                // and should not wait: there is a gap, a duplicate or a close
}

// Mux carries 256 channels over one link. It must not be copied after [Mux.Init], and serves
// one goroutine at a time, its channels included. Its owner
//
//   - calls [Mux.Advance] and then [Mux.Pull] for as long as the link takes packets;
//   - hands it what arrives, through [Mux.ReceiveFrame] or [Mux.ReceiveItem];
//   - tells it the fate of tracked packets, through [Mux.Acked] and [Mux.Lost].
//
// Deprecated: Use an [Endpoint], or attach a [Set] to a [reliability.Engine].
type Mux struct {
	set        Set
	v1         *plain.Source // nil unless the latest link is v1
	packetizer reliability.Packetizer
	builder    *reliability.Builder // made on first use
	path       Conditions
}

// plainProfile is what a Mux needs of a v1 link, beyond [plain.Source].
type plainProfile interface {
	WillTrack() bool
	Ping()
	RunTimers(now time.Duration)
	ProbeAt() time.Duration
}

func (m *Mux) plainProfile() plainProfile { return m.set.state.Profile.(plainProfile) }

// muxSource is a Mux as its Packetizer and its Set see it.
type muxSource Mux

func (s *muxSource) Conditions(time.Duration) reliability.Conditions {
	return reliability.Conditions{RTT: s.path.RTT, Window: s.path.Window, Lossy: s.path.Lossy}
}

func (s *muxSource) inner() reliability.Source {
	if s.v1 != nil {
		return s.v1
	}
	return &s.set
}

// Next is called only by Probe, so it reports only what the peer is going to acknowledge.
func (s *muxSource) Next(time.Duration) (reliability.Class, time.Duration) {
	m := (*Mux)(s)
	if m.v1 == nil && m.Next() != GateNone || m.v1 != nil && m.plainProfile().WillTrack() {
		return reliability.ClassWindowed, reliability.Never
	}
	return reliability.ClassNone, reliability.Never
}

func (s *muxSource) Fill(now time.Duration, b *reliability.Builder) { s.inner().Fill(now, b) }
func (s *muxSource) Acked(ref reliability.Ref)                      { s.inner().Acked(ref) }
func (s *muxSource) Lost(ref reliability.Ref)                       { s.inner().Lost(ref) }

// forgetPackets drops the record of what was sent.
func (m *Mux) forgetPackets() {
	m.packetizer = reliability.Packetizer{}
	m.packetizer.Attach((*muxSource)(m))
}

// Init prepares m. It queues events at once, and sends them after [Mux.Start].
func (m *Mux) Init(limits Limits) {
	*m = Mux{}
	m.set.Init(SetConfig{Limits: limits, Path: (*muxSource)(m)})
	m.forgetPackets()
}

// Channel returns the channel with this id, opening it if it is not open.
func (m *Mux) Channel(id uint8) *Channel { return m.set.Channel(id) }

// Accept returns a channel on which the peer has sent, and that [Mux.Channel]
// has not returned. If there is none, it returns [ErrWouldBlock].
func (m *Mux) Accept() (*Channel, error) { return m.set.Accept() }

// Acceptable reports whether [Mux.Accept] has a result.
func (m *Mux) Acceptable() bool { return m.set.Ready(ToAccept) }

// Recv is [Channel.Recv] on all channels in turn. It returns the peer's close
// of a channel as an event of type [wire.CloseEvent], with a payload of one
// byte for a half-close, and reports a reset once for all channels.
func (m *Mux) Recv(dst []byte) (id uint8, e wire.Event, err error) { return m.set.Recv(dst) }

// Readable reports whether [Mux.Recv] has a result.
func (m *Mux) Readable() bool { return m.set.Ready(ToRecv) }

// Flushed reports whether nothing waits to be sent or acknowledged.
func (m *Mux) Flushed() bool { return m.set.Ready(Flushed) }

// Undelivered returns the losses of reliable events that no call has reported
// yet, as [UndeliveredError] values joined, or nil.
func (m *Mux) Undelivered() error { return m.set.Undelivered() }

// ACKDelay returns the shortest [ReliableCfg.ACKDelay] of any channel.
func (m *Mux) ACKDelay() time.Duration { return m.set.state.ACKDelay() }

// Stats returns the counters.
func (m *Mux) Stats() Stats { return Stats(m.set.state.Stats) }

// Headway is [Channel.Headway] of all channels together.
func (m *Mux) Headway() (sum uint64) { return m.set.state.ProgressMark() }

// MaxEventSize returns the largest payload that can be sent.
func (m *Mux) MaxEventSize() int { return m.set.state.MaxEventSize() }

// MaxPacketPayload returns the largest payload that travels in one packet.
func (m *Mux) MaxPacketPayload() int { return m.set.state.MaxPacketPayload() }

// Start begins on a link, for the first time or after [Mux.Reset] or [Mux.Rejoin].
func (m *Mux) Start(link Link) {
	if link.Extended {
		m.v1 = nil
		m.set.Start(link.Room, link.Peer)
	} else {
		m.v1 = m.set.StartPlain(link.Room)
	}
}

// Reset forgets the peer (§11.7). Events that have arrived whole stay readable.
// All others are discarded, and the next call on each channel returns an
// [UndeliveredError] with the given cause.
func (m *Mux) Reset(cause error) {
	m.set.state.Reset(cause)
	m.forgetPackets()
}

// Drain stops m from sending anything for the first time, and reports whether
// the peer has acknowledged all that was sent. In the extended profile it first
// finishes the events that have credit, and all up to the last close. In v1 it
// stops nothing while frames wait at a shut window, which may stay shut for good.
func (m *Mux) Drain() bool {
	if m.v1 != nil {
		return m.v1.Drain()
	}
	return m.set.state.Drain()
}

// Rejoin leaves a link that [Mux.Drain] has emptied. What is still queued goes
// out on the next, and no call fails.
func (m *Mux) Rejoin() {
	m.set.Reset(nil)
	m.forgetPackets()
}

// Close ends m. Calls return the cause from now on, once the events that have
// arrived whole have been read.
func (m *Mux) Close(cause error) {
	m.set.state.Close(cause)
	m.forgetPackets()
}

// Advance tells m the time and the state of the path, and runs its timers. Call
// it before each batch of [Mux.Pull], and at [Mux.Deadline].
func (m *Mux) Advance(now time.Duration, path Conditions) {
	m.path = path
	s := &m.set.state
	s.HasWork = false
	s.Filled = false
	if m.v1 != nil {
		m.plainProfile().RunTimers(now)
	} else {
		s.Advance(now)
	}
}

// Deadline returns when m next needs [Mux.Advance]. [Channel.Send], [Channel.Writable],
// [Mux.Next] and [Mux.Pull] may bring it forward.
func (m *Mux) Deadline() time.Duration {
	if m.v1 != nil {
		return min(m.set.state.Deadline(), m.plainProfile().ProbeAt())
	}
	return m.set.state.Deadline()
}

// Eager reports whether a call of the application has left work for
// [Mux.Advance] and [Mux.Pull].
func (m *Mux) Eager() bool { return m.set.Ready(ToSend) }

// Next returns the loosest gate behind which a packet waits.
func (m *Mux) Next() Gate { return Gate(m.set.state.Class(reliability.ClassControl)) }

// Pull writes the plaintext of the packet with this number into dst. It takes
// nothing that waits behind a stricter gate than open. Numbers must ascend.
//
// dst is normally as long as [Link.Room]. In the extended profile the caller may
// keep some of that for items of its own, and append them unless it gets a fragment.
// A shorter dst of at least 64 bytes gets smaller fragments. An unreliable event that
// would then take too many is dropped.
func (m *Mux) Pull(number uint64, dst []byte, open Gate) Packet {
	s := &m.set.state
	s.FitTo(len(dst))
	if m.builder == nil {
		m.builder = new(reliability.Builder)
	}
	b := m.builder
	b.Reset(number, dst, reliability.Class(open))
	m.packetizer.Fill(s.Now, b)
	o := b.Options
	p := Packet{Len: len(b.Bytes()), Tracked: o.AckEliciting, Data: o.Data, Resent: o.Ambiguous}
	p.Paced = m.v1 != nil && (o.AckEliciting || b.Multipart.Parts > 0)
	if o.Type == uint8(wire.TypeFragment) {
		h, _, _ := wire.ParseFragment(b.Bytes()) // the Set has just written it
		p.FrameID = h.FrameID
		p.Offset = int(h.Index) * s.FragmentSize()
		p.FrameLen, p.Began = s.LatestFrame()
	}
	b.Reset(0, nil, reliability.ClassNone) // so that it does not keep dst alive
	return p
}

// PullAck writes a standalone v1 ACK for one channel that owes one (§11.5).
func (m *Mux) PullAck(dst []byte) Packet {
	if m.v1 != nil {
		return Packet{Len: len(m.v1.AppendAck(dst[:0:len(dst)]))}
	}
	return Packet{}
}

// OwesAck reports whether [Mux.PullAck] has something to write.
func (m *Mux) OwesAck() bool { return m.v1 != nil && !m.set.state.Owing.Empty() }

// Stalled reports whether a v1 peer shows a shut window on any channel, or a
// channel waits out its close.
func (m *Mux) Stalled() bool { return m.v1 != nil && m.v1.Stalled() }

// RepeatAcks makes [Mux.PullAck] state once more what each v1 channel holds, as
// the last words on a link.
func (m *Mux) RepeatAcks() {
	if m.v1 != nil {
		m.v1.RepeatAcks()
	}
}

// Ping asks a v1 peer for a small acknowledgement, with a sequenced frame that
// has no events. It goes on the highest channel with nothing else under way.
func (m *Mux) Ping() {
	if m.v1 != nil {
		m.plainProfile().Ping()
	}
}

// ReceiveFrame takes in a v1 frame, appending to acked for [Receipt.Acked]. A
// frame that gives [wire.ErrMalformed] has changed nothing. After
// [ErrEventTooLarge] the link cannot go on.
func (m *Mux) ReceiveFrame(b []byte, acked []reliability.Range) (Receipt, error) {
	if m.v1 == nil {
		_, err := wire.ParseFrame(b)
		return Receipt{Acked: acked}, err
	}
	r, err := m.v1.Receive(b, acked)
	return Receipt{Acked: r.Acked, Proven: r.Proven, Data: r.Data, Sequenced: r.Sequenced, Urgent: r.Arrival.Urgent}, err
}

// ReceiveItem takes in events, a piece or a credit of the extended profile, and
// ignores other items. After [ErrRefused] the packet must not be acknowledged.
// After any other error the link cannot go on.
func (m *Mux) ReceiveItem(it *wire.Item) error { return m.set.Receive(it) }

// Acked tells m that the packets with these numbers have arrived. That counts even
// after [Mux.Lost], and a repeat does no harm.
func (m *Mux) Acked(numbers reliability.Range) {
	m.packetizer.Acked(numbers)
	if m.Flushed() {
		m.packetizer.Forget(math.MaxUint64)
	}
}

// Lost tells m to send again what the packets with these numbers carried.
func (m *Mux) Lost(numbers reliability.Range) { m.packetizer.Lost(numbers) }

// Probe makes sure that there is something to send at a probe timeout, by
// resending the oldest packet if need be. It reports false if nothing that m
// sent is outstanding.
func (m *Mux) Probe() bool { return m.packetizer.Probe(m.set.state.Now) }

// Held returns the bytes of memory that m has allocated for its channels.
func (m *Mux) Held() int { return m.set.state.Held() + m.packetizer.Held() }

// Spare returns how much of the buffer for receiving is free.
func (m *Mux) Spare() int { return m.set.Memory().Spare() }

// Squeeze holds the peer to the smallest credit while memory is short.
func (m *Mux) Squeeze(on bool) {
	m.set.state.Pressure = state.PressureNone
	if on {
		m.set.state.Pressure = state.PressureHigh
	}
}

// MakeRoom drops the oldest unread unreliable events, as far as that is needed for
// [Mux.Spare] to reach size.
func (m *Mux) MakeRoom(size int) {
	m.set.state.MakeRoom(size)
	m.set.state.Account()
}

// Trim gives up the storage that idle channels keep for their next use.
func (m *Mux) Trim() {
	m.set.Memory().Trim()
	m.packetizer.Trim()
	m.builder = nil
}

// Discard drops the unread events of a Mux that has ended.
func (m *Mux) Discard() {
	m.set.Memory().Discard()
	m.packetizer.Trim()
}

// Reclaim is [Mux.Discard] against the reader's will. From now on cause is why
// the Mux has ended, so that the loss cannot pass for a clean close.
func (m *Mux) Reclaim(cause error) {
	m.set.Memory().Reclaim(cause)
	m.forgetPackets()
}
