package channel

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

const (
	room    = 1200
	tick    = 5 * time.Millisecond
	timeout = 20 * tick // after which a packet counts as lost
)

var small = Limits{Buffer: 256 << 10}

// A packet is what one Pull wrote or, if it has no bytes, the acknowledgement of one.
type packet struct {
	Packet
	number uint64
	bytes  []byte
	at     time.Duration // when it was sent or, on a link, when it arrives
}

// An end is a Mux with the least that its owner must do.
type end struct {
	Mux
	t       require.TestingT
	clock   time.Duration
	number  uint64
	flight  []packet
	partial map[uint32]map[int][]byte
	inbound []packet
}

func newEnd(t require.TestingT, extended bool, limits Limits) *end {
	e := &end{t: t}
	e.Init(limits)
	e.begin(extended, limits)
	return e
}

func (e *end) begin(extended bool, peer Limits) {
	link := Link{Extended: extended, Room: room}
	if extended {
		link.Peer = peer
	}
	e.flight, e.inbound, e.partial = nil, nil, map[uint32]map[int][]byte{}
	e.Start(link)
}

func (e *end) wait(d time.Duration) {
	e.clock += d
	e.Advance(e.clock, Conditions{RTT: 8 * tick, Window: e.path.Window, Lossy: e.path.Lossy})
}

func (e *end) pull() packet {
	b := make([]byte, room)
	e.number++
	p := packet{Packet: e.Pull(e.number, b, GateWindow), number: e.number, at: e.clock}
	if p.bytes = b[:p.Len]; p.Tracked {
		e.flight = append(e.flight, p)
	}
	return p
}

func (e *end) pullAll() (all []packet) {
	for p := e.pull(); p.Len > 0; p = e.pull() {
		all = append(all, p)
	}
	return all
}

func (e *end) acked(number uint64) {
	e.flight = slices.DeleteFunc(e.flight, func(p packet) bool { return p.number == number })
	e.Acked(one(number))
}

func (e *end) loseUpTo(sentAt time.Duration) {
	for len(e.flight) > 0 && e.flight[0].at <= sentAt {
		e.Lost(one(e.flight[0].number))
		e.flight = e.flight[1:]
	}
}

// reassemble returns the frame that p completes, or nil.
func (e *end) reassemble(p packet) (frame []byte) {
	if p.FrameLen == 0 {
		return p.bytes
	}
	if e.partial[p.FrameID] == nil {
		e.partial[p.FrameID] = map[int][]byte{}
	}
	parts, size := e.partial[p.FrameID], e.partSize()
	if parts[p.Offset] = p.bytes[wire.FragmentHeaderSize:]; len(parts)*size < p.FrameLen {
		return nil
	}
	for offset := 0; offset < p.FrameLen; offset += size {
		frame = append(frame, parts[offset]...)
	}
	delete(e.partial, p.FrameID)
	require.Len(e.t, frame, p.FrameLen)
	return frame
}

func (e *end) receive(p packet) error {
	frame := e.reassemble(p)
	if frame == nil {
		return nil
	}
	if !e.link.Extended {
		r, err := e.ReceiveFrame(frame, nil)
		for _, numbers := range r.Acked {
			e.acked(numbers.Start)
		}
		return err
	}
	items, err := wire.ParseItems(nil, frame)
	for i := 0; i < len(items) && err == nil; i++ {
		err = e.ReceiveItem(&items[i])
	}
	return err
}

// hear takes in a v1 frame from a scripted peer.
func (e *end) hear(f wire.Frame, events ...wire.Event) Receipt {
	r, err := e.ReceiveFrame(f.Append(nil, events...), []reliability.Range{})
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
	b := make([]byte, room)
	p := e.PullAck(b)
	return packet{Packet: p, bytes: b[:p.Len]}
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
		case p.Len == 0:
			e.acked(p.number)
		default:
			require.NoError(e.t, e.receive(p))
			if e.link.Extended {
				l.carry(packet{number: p.number}, peer)
			}
		}
	}
	e.loseUpTo(e.clock - timeout)
	e.wait(tick)
	for range 100 {
		gate := e.Next()
		p := e.pull()
		if p.Len == 0 {
			require.Equal(e.t, GateNone, e.Next(), "Next said %v, and Pull gave nothing", gate)
			break
		}
		l.carry(p, peer)
	}
	for e.OwesAck() {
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
