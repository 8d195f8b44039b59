package channel

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/channel/plain"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

const (
	room    = 1200
	tick    = 5 * time.Millisecond
	timeout = 20 * tick // after which a packet counts as lost
)

var small = Limits{Buffer: 256 << 10}

// The protocol's constants, as the tests expect them.
const (
	horizon              = 64 // §11.3
	seqCycle             = 1<<32 - 1
	fragmentSize         = room - wire.FragmentHeaderSize
	pageSize             = 8 << 10
	maxAlike             = 4
	maxInterleavedUrgent = 48
)

// wrap returns the wire form of a frame's number (§11.1).
func wrap(number uint64) uint32 { return uint32((number-1)%seqCycle) + 1 }

func one(number uint64) reliability.Range { return reliability.Range{Start: number, End: number + 1} }

// A packet is what one Fill wrote or, if it has no bytes, the acknowledgement of one.
type packet struct {
	reliability.SendOptions
	number uint64
	bytes  []byte
	at     time.Duration // when it was sent or, on a link, when it arrives
}

// An end is a Set with the least that its owner must do. It is the Set's budget and path too.
type end struct {
	Set
	v1         *plain.Source // nil in the extended profile
	packetizer reliability.Packetizer
	path       reliability.Conditions
	pressure   Pressure
	acquired   int

	t       require.TestingT
	clock   time.Duration
	number  uint64
	flight  []packet
	partial map[uint32]map[uint16][]byte
	inbound []packet
}

func newEnd(t require.TestingT, extended bool, limits Limits) *end {
	e := &end{t: t}
	e.Init(SetConfig{Limits: limits, Budget: e, Path: e})
	e.begin(extended, limits)
	return e
}

func (e *end) Acquire(bytes int)                               { e.acquired += bytes }
func (e *end) Release(bytes int)                               { e.acquired -= bytes }
func (e *end) Pressure() Pressure                              { return e.pressure }
func (e *end) Conditions(time.Duration) reliability.Conditions { return e.path }

func (e *end) begin(extended bool, peer Limits) {
	e.flight = nil
	e.inbound = nil
	e.partial = map[uint32]map[uint16][]byte{}
	e.packetizer = reliability.Packetizer{}
	if extended {
		e.v1 = nil
		e.Start(room, peer)
		e.packetizer.Attach(&e.Set)
	} else {
		e.v1 = e.StartPlain(room)
		e.packetizer.Attach(e.v1)
	}
}

func (e *end) wait(d time.Duration) {
	e.clock += d
	e.path.RTT = 8 * tick
	e.packetizer.Next(e.clock)
}

func (e *end) class() reliability.Class {
	class, _ := e.packetizer.Next(e.clock)
	return class
}

func (e *end) deadline() time.Duration {
	_, wake := e.packetizer.Next(e.clock)
	return wake
}

func (e *end) drain() bool {
	if e.v1 != nil {
		return e.v1.Drain()
	}
	return e.state.Drain()
}

func (e *end) pull() packet { return e.pullInto(make([]byte, room)) }

func (e *end) pullInto(dst []byte) packet {
	e.number++
	var b reliability.Builder
	b.Reset(e.number, dst, reliability.ClassWindowed)
	e.packetizer.Next(e.clock)
	e.packetizer.Fill(e.clock, &b)
	p := packet{SendOptions: b.Options, number: e.number, bytes: b.Bytes(), at: e.clock}
	if p.AckEliciting {
		e.flight = append(e.flight, p)
	}
	return p
}

func (e *end) pullAll() (all []packet) {
	for p := e.pull(); len(p.bytes) > 0; p = e.pull() {
		all = append(all, p)
	}
	return all
}

func (e *end) acked(number uint64) {
	e.flight = slices.DeleteFunc(e.flight, func(p packet) bool { return p.number == number })
	e.packetizer.Acked(one(number))
}

func (e *end) loseUpTo(sentAt time.Duration) {
	for len(e.flight) > 0 && e.flight[0].at <= sentAt {
		e.packetizer.Lost(one(e.flight[0].number))
		e.flight = e.flight[1:]
	}
}

// reassemble returns the frame that p completes, or nil.
func (e *end) reassemble(p packet) (frame []byte) {
	if p.Type != uint8(wire.TypeFragment) {
		return p.bytes
	}
	h, data, err := wire.ParseFragment(p.bytes)
	require.NoError(e.t, err)
	if e.partial[h.FrameID] == nil {
		e.partial[h.FrameID] = map[uint16][]byte{}
	}
	fragments := e.partial[h.FrameID]
	fragments[h.Index] = data
	if len(fragments) < int(h.Count) {
		return nil
	}
	for i := range h.Count {
		frame = append(frame, fragments[i]...)
	}
	delete(e.partial, h.FrameID)
	return frame
}

func (e *end) receive(p packet) error {
	frame := e.reassemble(p)
	if frame == nil {
		return nil
	}
	if e.v1 != nil {
		r, err := e.v1.Receive(frame, nil)
		for _, numbers := range r.Acked {
			e.acked(numbers.Start)
		}
		return err
	}
	items, err := wire.ParseItems(nil, frame)
	for i := 0; i < len(items) && err == nil; i++ {
		err = e.Receive(&items[i])
	}
	return err
}

// hear takes in a v1 frame from a scripted peer.
func (e *end) hear(f wire.Frame, events ...wire.Event) plain.Receipt {
	r, err := e.v1.Receive(f.Append(nil, events...), []reliability.Range{})
	require.NoError(e.t, err)
	for _, numbers := range r.Acked {
		e.acked(numbers.Start)
	}
	return r
}

func (e *end) parse(p packet) (wire.Frame, []wire.Event) {
	f, err := wire.ParseFrame(p.bytes)
	require.NoError(e.t, err)
	return f, slices.Collect(f.Events())
}

func (e *end) pullAck() packet {
	return packet{bytes: e.v1.AppendAck(make([]byte, 0, room))}
}

func (e *end) reliable(id uint8) *Channel {
	c := e.Channel(id)
	c.SetReliable(ReliableCfg{})
	return c
}

// A pair is two ends and a toy link. The rates are in percent.
type pair struct {
	a, b         *end
	rand         *rand.Rand
	loss, repeat int
	jitter       int // in ticks
}

func newPair(t require.TestingT, extended bool, limits Limits) *pair {
	return &pair{a: newEnd(t, extended, limits), b: newEnd(t, extended, limits), rand: rand.New(rand.NewPCG(1, 2))}
}

func (l *pair) carry(p packet, to *end) {
	for send := l.rand.IntN(100) >= l.loss; send; send = l.rand.IntN(100) < l.repeat {
		p.at = to.clock + time.Duration(l.rand.IntN(l.jitter+1))*tick
		to.inbound = append(to.inbound, p)
	}
}

func (l *pair) run(ticks int) {
	for range ticks {
		l.turn(l.a, l.b)
		l.turn(l.b, l.a)
	}
}

func (l *pair) turn(e, peer *end) {
	arrived := e.inbound
	e.inbound = nil
	for _, p := range arrived {
		switch {
		case p.at > e.clock+tick:
			e.inbound = append(e.inbound, p)
		case len(p.bytes) == 0:
			e.acked(p.number)
		default:
			require.NoError(e.t, e.receive(p))
			if e.v1 == nil {
				l.carry(packet{number: p.number}, peer)
			}
		}
	}
	e.loseUpTo(e.clock - timeout)
	e.wait(tick)
	for range 100 {
		class := e.class()
		p := e.pull()
		if len(p.bytes) == 0 {
			require.Equal(e.t, reliability.ClassNone, e.class(), "Next said %v, and Fill gave nothing", class)
			break
		}
		l.carry(p, peer)
	}
	for e.v1 != nil && !e.state.Owing.Empty() {
		l.carry(e.pullAck(), peer)
	}
}

func event(size int) wire.Event { return wire.Event{Type: 1, Payload: bytes.Repeat([]byte{7}, size)} }

func text(s string) wire.Event { return wire.Event{Type: 1, Payload: []byte(s)} }

var closeEvent = wire.Event{Type: wire.CloseEvent, Payload: []byte{}}

// fill sends events until the channel would block.
func fill(t require.TestingT, c *Channel, size int) {
	for e := event(size); ; {
		if err := c.Send(e); errors.Is(err, ErrWouldBlock) {
			return
		} else if err != nil {
			require.NoError(t, err)
		}
	}
}

// readAll returns the payloads that can be read, and the error after them.
func readAll(c *Channel) (payloads []string, err error) {
	for {
		e, err := c.Recv(nil)
		if err != nil {
			return payloads, err
		}
		payloads = append(payloads, string(e.Payload))
	}
}

func count(c *Channel) int {
	payloads, _ := readAll(c)
	return len(payloads)
}
