package reliability_test

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/wiresocket-go/stack/reliability"
)

type (
	span = reliability.Range
	ref  = reliability.Ref
)

const (
	milli      = time.Millisecond
	packetSize = 1000 // on the wire
	overhead   = 20   // what the sink adds to a plaintext
	dataHeader = 11   // 'D', the offset and the length
	chunk      = packetSize - overhead - dataHeader
)

var padding [1 << 17]byte

type sentPacket struct {
	number    uint64
	plaintext []byte
	options   reliability.SendOptions
}

// testSink keeps the packets that it is given, until it has no slots left.
type testSink struct {
	slots   int
	discard bool
	number  uint64
	buffer  [1 << 17]byte
	packets []sentPacket
}

func (s *testSink) Begin(size int) (uint64, []byte) {
	if s.slots == 0 {
		return 0, nil
	}
	return s.number, s.buffer[:size-overhead]
}

func (s *testSink) Commit(n int, o reliability.SendOptions) int {
	if !s.discard {
		s.packets = append(s.packets, sentPacket{s.number, append([]byte(nil), s.buffer[:n]...), o})
	}
	s.number++
	s.slots--
	return n + overhead
}

// stream is a source of reliable bytes.
type stream struct {
	length      uint64
	bytes       reliability.Sender
	quiet       bool // it keeps no list of its refs
	acked, lost []ref
}

func (s *stream) Next(time.Duration) (reliability.Class, time.Duration) {
	if _, ok := s.bytes.NextLost(); ok {
		return reliability.ClassWindowed, reliability.Never
	}
	if s.bytes.Next() < s.length {
		return reliability.ClassWindowed, reliability.Never
	}
	return reliability.ClassNone, reliability.Never
}

func (s *stream) Fill(now time.Duration, b *reliability.Builder) {
	class, _ := s.Next(now)
	if class == reliability.ClassNone || !b.Allows(class) || b.Room() <= dataHeader {
		return
	}
	room := uint64(min(b.Room()-dataHeader, math.MaxUint16))
	piece, resend := s.bytes.NextLost()
	if resend {
		piece.End = min(piece.End, piece.Start+room)
		s.bytes.Resend(piece)
	} else {
		piece = s.bytes.Take(min(room, s.length-s.bytes.Next()))
	}
	header := binary.BigEndian.AppendUint64(append(b.Bytes(), 'D'), piece.Start)
	b.SetBytes(binary.BigEndian.AppendUint16(header, uint16(piece.Len())))
	b.Append(padding[:piece.Len()])
	b.Options.Data = true
	b.Track(ref{Span: piece})
}

func (s *stream) Acked(r ref) {
	s.bytes.Ack(r.Span)
	if !s.quiet {
		s.acked = append(s.acked, r)
	}
}

func (s *stream) Lost(r ref) {
	s.bytes.Lose(r.Span)
	if !s.quiet {
		s.lost = append(s.lost, r)
	}
}

// scriptedSource does what a test tells it to.
type scriptedSource struct {
	class       reliability.Class
	wake        time.Duration
	waiting     int // packets that it asks for
	fill        func(*reliability.Builder)
	acked, lost []ref
}

func (s *scriptedSource) Next(time.Duration) (reliability.Class, time.Duration) {
	wake := reliability.Never
	if s.wake > 0 {
		wake = s.wake
	}
	if s.waiting == 0 {
		return reliability.ClassNone, wake
	}
	return s.class, wake
}

func (s *scriptedSource) Fill(_ time.Duration, b *reliability.Builder) { s.fill(b) }
func (s *scriptedSource) Acked(r ref)                                  { s.acked = append(s.acked, r) }
func (s *scriptedSource) Lost(r ref)                                   { s.lost = append(s.lost, r) }

// datagrams returns a source of count full packets of a class, which it does not track.
func datagrams(class reliability.Class, count int) *scriptedSource {
	s := &scriptedSource{class: class, waiting: count}
	s.fill = func(b *reliability.Builder) {
		if s.waiting > 0 && b.Allows(class) {
			s.waiting--
			b.Append(padding[:b.Room()])
			b.Options.Data = class != reliability.ClassControl
		}
	}
	return s
}

// controlSource writes 'A' for an ACK and 'P' for a ping.
func controlSource() *scriptedSource {
	return &scriptedSource{fill: func(b *reliability.Builder) {
		if b.WantsAck {
			b.Append([]byte{'A'})
			b.WantsAck = false
		}
		if b.WantsPing {
			b.Append([]byte{'P'})
			b.Options.AckEliciting = true
			b.WantsPing = false
		}
	}}
}

// fixedLimits is a controller that never changes its limits, and lists its events.
type fixedLimits struct {
	window int
	rate   int64
	sent   []reliability.SentEvent
	acks   []reliability.AckEvent
	path   []reliability.PathEvent
}

func (c *fixedLimits) OnSent(e reliability.SentEvent) {
	if e.Tag != nil {
		*e.Tag = uint8(len(c.sent))
	}
	c.sent = append(c.sent, e)
}

func (c *fixedLimits) OnAck(e *reliability.AckEvent) {
	kept := *e
	kept.Delivered = append([]reliability.Outcome(nil), e.Delivered...)
	kept.Lost = append([]reliability.Outcome(nil), e.Lost...)
	c.acks = append(c.acks, kept)
}

func (c *fixedLimits) OnPath(e reliability.PathEvent) { c.path = append(c.path, e) }
func (c *fixedLimits) Limits() (int, int64)           { return c.window, c.rate }

func (c *fixedLimits) config() reliability.EngineConfig {
	return reliability.EngineConfig{Path: reliability.PathConfig{Congestion: func() reliability.Congestion { return c }}}
}

// rig is an Engine with its sink and its clock.
type rig struct {
	reliability.Engine
	sink testSink
	now  time.Duration
}

func newRig(cfg reliability.EngineConfig, sources ...reliability.Source) *rig {
	r := &rig{sink: testSink{slots: math.MaxInt}}
	if cfg.Path.PacketSize == 0 {
		cfg.Path.PacketSize = packetSize
	}
	r.Init(cfg)
	for _, s := range sources {
		r.Attach(s)
	}
	return r
}

// windowOf returns a rig with no pacing and a window of so many packets.
func windowOf(packets int, sources ...reliability.Source) *rig {
	return newRig((&fixedLimits{window: packets * packetSize}).config(), sources...)
}

// send returns all packets that may leave now.
func (r *rig) send() []sentPacket {
	r.sink.packets = nil
	for more := true; more; {
		more = r.Send(r.now, &r.sink)
	}
	return r.sink.packets
}

// sendAtDeadline moves the clock on to the deadline, and sends.
func (r *rig) sendAtDeadline() []sentPacket {
	r.now = max(r.now, r.Deadline())
	return r.send()
}

// ack acknowledges the packets from start up to end, after some time.
func (r *rig) ack(after time.Duration, start, end uint64) {
	r.now += after
	r.Ack(r.now, []span{{Start: start, End: end}}, 0)
}

// chunks is the ref of a stream's full packets from start up to end.
func chunks(start, end uint64) ref { return ref{Span: span{Start: start * chunk, End: end * chunk}} }

func texts(packets []sentPacket) (all []string) {
	for _, p := range packets {
		all = append(all, string(p.plaintext))
	}
	return all
}
