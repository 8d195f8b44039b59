package channel

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wire/reassembly"
	"github.com/wiresocket-go/stack/wire/replay"
)

const (
	defaultPacketSize = 1200
	minPacketSize     = 64
	minBuffer         = 256 << 10
)

// EndpointConfig configures an [Endpoint]. The two ends exchange no settings, so each must
// be told the other's limits.
type EndpointConfig struct {
	_ [0]func() // not comparable, so that it can gain fields of any type

	// PacketSize is the largest packet that this end sends, from 64 to 65,507 bytes. Zero means 1200.
	PacketSize int
	// Limits bounds what this end holds.
	Limits Limits
	// Peer is the Limits of the other end. The zero value means that they equal ours.
	Peer Limits
	// Congestion makes the congestion controller. Nil means [reliability.DefaultCongestion].
	Congestion func() reliability.Congestion
	// Streams, if not nil, adds byte streams, which [Set.Streams] then returns. Set it at both ends.
	Streams *StreamsConfig
}

func (cfg *EndpointConfig) check() error {
	if size := cfg.PacketSize; size != 0 && (size < minPacketSize || size > reliability.MaxBatch) {
		return fmt.Errorf("channel: the packet size is %d, and must be from %d to %d", size, minPacketSize, reliability.MaxBatch)
	}
	for _, l := range []Limits{cfg.Limits, cfg.Peer} {
		if min(l.MaxEventSize, l.FirstCredit, l.MaxCredit) < 0 || l.Buffer != 0 && l.Buffer < minBuffer {
			return fmt.Errorf("channel: the limits are %+v, but none may be negative, and the buffer needs %d bytes", l, minBuffer)
		}
	}
	return nil
}

// EndpointStats counts the packets of an [Endpoint].
type EndpointStats struct {
	PacketsSent      uint64
	PacketsReceived  uint64 // well formed, and new
	Duplicates       uint64 // also the packets that are too late to tell
	Malformed        uint64
	FragmentsDropped uint64 // of unreliable events, for lack of room
	Path             reliability.PathStats
}

// Endpoint carries the channels of a [Set] over any link that may lose, repeat and reorder
// packets. It repairs losses and controls congestion. Its owner
//
//   - passes each packet that arrives to [Endpoint.Receive];
//   - at [Endpoint.Deadline], sends what [Endpoint.Pull] returns until that is nil.
//
// The link must drop damaged and forged packets, since an Endpoint has no checksum and no
// cryptography. It has no handshake and no timeout either: both ends begin together, and
// each resends until its Set is closed. It serves one goroutine at a time.
type Endpoint struct {
	set    Set
	acks   Acks
	engine reliability.Engine

	sink        packetSink
	received    replay.Window
	expected    uint64                  // one past the highest packet number received
	reassembler *reassembly.Reassembler // made on first use
	items       []wire.Item             // of the packet that is being received

	now      time.Duration // of the latest call
	mustPull bool          // a packet has arrived since the engine last ran
	stats    EndpointStats
}

// NewEndpoint returns an Endpoint that is ready to send and receive.
func NewEndpoint(cfg EndpointConfig) (*Endpoint, error) {
	if err := cfg.check(); err != nil {
		return nil, err
	}
	size := cmp.Or(cfg.PacketSize, defaultPacketSize)
	e := new(Endpoint)
	e.engine.Init(reliability.EngineConfig{Path: reliability.PathConfig{PacketSize: size, Congestion: cfg.Congestion}})
	e.set.Init(SetConfig{Limits: cfg.Limits, Path: &e.engine})
	e.set.SetCapabilities(CanNumber)
	e.set.Start(size-headerSize, cmp.Or(cfg.Peer, cfg.Limits))
	e.acks.Init(&e.engine, &e.set)
	e.engine.Attach(&e.acks)
	e.engine.Attach(&e.set)
	if cfg.Streams != nil {
		e.engine.Attach(e.set.StartStreams(*cfg.Streams))
	}
	return e, nil
}

// Set returns the channels. Closing the Set ends the Endpoint, and the peer is not told.
// Starting and resetting the Set, and its methods as a source, are for the Endpoint alone.
func (e *Endpoint) Set() *Set { return &e.set }

// Stats returns the counters.
func (e *Endpoint) Stats() EndpointStats {
	stats := e.stats
	stats.Path = e.engine.Path().Stats()
	return stats
}

// Pull runs the timers that are due, and returns the next packet to send, or nil if none may
// go now. It writes the packet over dst, and allocates only if cap(dst) is below the packet size.
func (e *Endpoint) Pull(now time.Duration, dst []byte) []byte {
	if e.set.state.Err != nil {
		e.reassembler = nil
		return nil
	}
	e.now = now
	e.mustPull = false
	if e.reassembler != nil {
		e.reassembler.Expire(now)
	}
	e.sink.space = dst
	e.engine.Send(now, &e.sink)
	packet := e.sink.take()
	if packet != nil {
		e.stats.PacketsSent++
	}
	return packet
}

// Deadline returns when to call [Endpoint.Pull], or [reliability.Never]. Ask again after each
// call on the Endpoint, its Set or its channels. A time that has passed means at once.
func (e *Endpoint) Deadline() time.Duration {
	switch {
	case e.set.state.Err != nil:
		return reliability.Never
	case e.mustPull || e.set.Ready(ToSend):
		return e.now
	}
	deadline := min(e.engine.Deadline(), e.set.state.Deadline())
	if e.set.streams != nil {
		deadline = min(deadline, e.set.streams.Deadline())
	}
	if e.reassembler != nil {
		deadline = min(deadline, e.reassembler.Deadline())
	}
	return deadline
}

// A packetSink takes one packet from the engine, and puts the header before it.
type packetSink struct {
	next   uint64 // the number of the next packet
	space  []byte
	packet []byte
}

func (s *packetSink) Begin(size int) (number uint64, plaintext []byte) {
	if s.packet != nil {
		return 0, nil
	}
	s.space = slices.Grow(s.space[:0], size)
	return s.next, s.space[headerSize:size]
}

func (s *packetSink) Commit(n int, o reliability.SendOptions) (wireSize int) {
	s.packet = s.space[:headerSize+n]
	header{number: s.next, fragment: o.Type == uint8(wire.TypeFragment)}.put(s.packet)
	s.next++
	return len(s.packet)
}

// take returns the packet, if there is one, and lets go of the caller's space.
func (s *packetSink) take() []byte {
	packet := s.packet
	s.space = nil
	s.packet = nil
	return packet
}
