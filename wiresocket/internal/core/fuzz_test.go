package core

import (
	"errors"
	"math"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// These targets play a script against a live connection: authentic but arbitrary
// packets, with time and the application's calls between them. The rig checks that
// the end never spins, keeps within its memory, sends only what is well formed, and
// holds nothing at the end.

func FuzzServerV1(f *testing.F)       { fuzzConn(f, true, false) }
func FuzzServerExtended(f *testing.F) { fuzzConn(f, true, true) }
func FuzzClientV1(f *testing.F)       { fuzzConn(f, false, false) }
func FuzzClientExtended(f *testing.F) { fuzzConn(f, false, true) }

func fuzzConn(f *testing.F, server, extended bool) {
	for _, seed := range seedScripts {
		for _, options := range []byte{0, 0b0100_0001, 0b1011_1110} {
			f.Add(options, seed)
		}
	}
	f.Fuzz(func(t *testing.T, options byte, text []byte) {
		r, s := newRig(t, server, extended, options), script(text)
		for n := 0; len(s) > 0 && n < 100; n++ {
			step := s.byte()
			if r.play(step&^batched%numSteps, &s); step&batched == 0 {
				r.settle()
			}
		}
		r.finish()
	})
}

// The steps of a script, each with what it reads.
const (
	peerRaw        = iota // type, length, plaintext
	peerFragment          // frame, index, count, size
	peerReliable          // channel, event type, size, shift, lost packets
	peerUnreliable        // channel, event type, size, lost packets
	peerScatter           // channel, count, stride
	peerAck               // channel, lag, width or bitmap, window
	peerItem              // kind, value
	peerClose             // cause, redial, length, text
	peerMove              // host and port
	peerSkip              // counters
	peerRekey             // name and flags, generation
	peerSession           // which to send with
	timePasses            // milliseconds
	appSend               // channel, size, count
	appRecv               // channel, count
	appChannel            // channel, call
	appClose              // linger
	numSteps

	batched = 0x80 // on a step: the end does not get to act before the next
)

var seedScripts = [][]byte{
	{appChannel, 1, 0, appSend, 1, 100, 9, peerAck, 1, 0, 200, 200, peerReliable, 1, 7, 100, 0, 0, appRecv, 1, 9, timePasses, 30},
	{appChannel, 1, 0, appSend, 1, 229, 9, timePasses, 10, peerAck, 1, 2, 5, 1, timePasses, 226, peerAck, 1, 0, 238, 238, timePasses, 230},
	{peerReliable, 2, 7, 227, 0, 2, peerReliable | batched, 2, 7, 9, 1, 0, peerReliable, 2, 7, 9, 255, 0, appRecv, 255, 9, timePasses, 229},
	{peerReliable, 1, 7, 230, 0, 0, peerReliable, 2, 7, 230, 0, 0, peerReliable, 3, 7, 230, 0, 0, appRecv, 1, 1, timePasses, 50, appChannel, 2, 1},
	{peerUnreliable, 0, 1, 20, 0, peerUnreliable, 0, 1, 227, 0, peerUnreliable, 0, 1, 227, 4, appSend, 0, 227, 2, appRecv, 0, 3, timePasses, 228},
	{peerFragment, 1, 0, 238, 225, peerFragment, 2, 1, 2, 9, peerFragment, 3, 1, 3, 0, peerFragment, 2, 0, 2, 9, timePasses, 228},
	{peerScatter, 1, 60, 2, peerScatter, 2, 20, 227, peerReliable, 1, 7, 50, 0, 0, appRecv, 255, 9},
	{peerReliable, 1, 255, 0, 0, 0, appRecv, 1, 2, appChannel, 1, 1, appChannel, 1, 0, appSend, 1, 9, 1, appChannel, 1, 2, peerAck, 1, 0, 9, 9, peerReliable, 1, 255, 1, 0, 0, appChannel, 1, 3},
	{appChannel, 1, 0, appSend, 1, 226, 3, peerMove, 3, peerRaw, 2, 0, peerItem, 14, 9, peerItem, 15, 0, peerAck, 1, 0, 9, 9, peerMove, 0, peerSkip, 228, peerItem, 10, 0},
	{appChannel, 1, 0, appSend, 1, 9, 1, peerItem, 13, 0, timePasses, 227, peerRekey, 0, 2, peerAck, 1, 0, 9, 9, peerSession, 0, peerUnreliable, 0, 1, 1, 0, peerRekey, 1, 1, timePasses, 230},
	{peerUnreliable, 0, 1, 1, 0, peerClose, 0, 1, 4, 0x1b, '[', '2', 'J', peerRekey, 0, 2, appSend, 0, 1, 1, peerRaw, 1, 0},
	{appChannel, 1, 0, appSend, 1, 226, 200, peerAck, 1, 0, 9, 0, timePasses, 227, peerAck, 1, 0, 0, 0, timePasses, 228, peerAck, 1, 0, 9, 9, peerReliable, 1, 255, 0, 0, 0, appChannel, 1, 1},
	slices.Repeat([]byte{peerUnreliable, 1, 7, 230, 0, peerUnreliable, 2, 7, 230, 0, peerReliable, 3, 7, 230, 0, 0, peerReliable, 4, 7, 230, 1, 0, peerUnreliable, 5, 7, 230, 1}, 3),
	slices.Concat(hoard(1), hoard(0), hoard(1), hoard(0)),
	{peerRaw, 0, 8, 1, 0x0a, 3, 7, 'h', 'i', 0x10, 1, appClose, 1, timePasses, 200, peerClose, 1, 0, 0},
}

// hoard makes a connection hold much, and then asks for another under this name.
func hoard(name byte) []byte {
	return []byte{appChannel, 1, 0, appSend, 1, 231, 2, peerUnreliable, 2, 7, 231, 0, peerReliable, 3, 7, 231, 0, 0, peerUnreliable, 4, 7, 230, 1, peerRekey, name, 9}
}

// A script yields zeros once it is used up.
type script []byte

func (s *script) bytes(n int) []byte {
	b := (*s)[:min(n, len(*s))]
	*s = (*s)[len(b):]
	return b
}

func (s *script) byte() byte {
	if b := s.bytes(1); len(b) > 0 {
		return b[0]
	}
	return 0
}

// edges are the numbers that the bytes from 224 up stand for.
var edges = [32]uint64{
	256, 1024, 1200, 3001, 8192, 20_000, 70_000, 196_608, 196_609, 1<<16 - 1, 1 << 16, 1 << 20, 1 << 24, 1<<31 - 1, 1 << 31,
	1<<32 - 2, 1<<32 - 1, 1 << 32, 1 << 40, 1<<62 - 1, 1 << 62, 1<<63 - 1, 1 << 63, math.MaxUint64 - 70_000, math.MaxUint64 - 8192,
	math.MaxUint64 - 1200, math.MaxUint64 - 64, math.MaxUint64 - 8, math.MaxUint64 - 3, math.MaxUint64 - 2, math.MaxUint64 - 1, math.MaxUint64,
}

// number is small, or near a limit. Added to another, the largest count as negative.
func (s *script) number() uint64 {
	b := s.byte()
	if b >= 224 {
		return edges[b-224]
	}
	return uint64(b)
}

// filler is the data of events. A payload of one of its bytes makes a close a half-close.
var filler = slices.Repeat([]byte{1}, 200_000)

func (s *script) payload() []byte { return filler[:s.number()%uint64(len(filler))] }

func (r *rig) play(step byte, s *script) {
	switch step {
	case peerRaw:
		r.send(wire.TypeData+wire.Type(s.byte()%4), s.bytes(int(s.byte())))
	case peerFragment:
		r.sendFragment(wire.FragmentHeader{FrameID: uint32(s.number()), Index: uint16(s.number()), Count: uint16(s.number())}, s.payload())
	case peerReliable:
		r.sendReliable(s.byte(), wire.AppendEvent(nil, wire.Event{Type: s.byte(), Payload: s.payload()}), s.number(), s.byte())
	case peerUnreliable:
		r.sendFrame(wire.AppendEvent([]byte{s.byte()}, wire.Event{Type: s.byte(), Payload: s.payload()}), s.byte())
	case peerScatter:
		id, count, stride := s.byte(), uint64(s.byte()), s.number()
		for i := range count {
			r.sendReliable(id, wire.AppendEvent(nil, wire.Event{}), (i+1)*stride, 0)
		}
	case peerAck:
		r.sendAck(s.byte(), s.number(), s.number(), s.number())
	case peerItem:
		it := wire.Item{Kind: wire.ItemKind(s.byte() % 16), Value: s.number()}
		if challenge, ok := r.conn.link.route.Challenge(); it.Kind == wire.ItemProof && ok {
			it.Value += challenge
		}
		r.send(wire.TypeData, it.Append([]byte{0}))
	case peerClose:
		reason := wire.Close{Cause: wire.CloseCause(s.number()), Redial: s.byte()&1 != 0, Text: s.bytes(int(s.byte()))}
		r.send(wire.TypeData, (&wire.Item{Kind: wire.ItemClose, Data: reason.Append(nil)}).Append([]byte{0}))
	case peerMove:
		b := s.byte()
		r.addr = netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, 1 + b&1}), 1+uint16(b>>1&1))
	case peerSkip:
		r.session.SkipTo(r.session.Counter() + s.number())
	case peerRekey:
		b := s.byte()
		r.params.Instance = uint32(b & 1)
		r.handshake(wire.Attach{Name: [16]byte{b & 1}, Known: b&2 != 0, Persistent: b&4 != 0, Generation: s.number()})
	case peerSession:
		r.session = r.sessions[int(s.byte())%len(r.sessions)]
	case timePasses:
		r.wait(time.Duration(s.number()%100_000) * time.Millisecond)
	default:
		r.call(step, s)
	}
}

// call is the application's part. It keeps a channel that has closed until it asks for a new one.
func (r *rig) call(step byte, s *script) {
	id := s.byte()
	if step == appClose {
		r.conn.Close(r.now, Reason{Text: "done"}, id&1 != 0)
		return
	}
	if r.handles == nil {
		r.handles = make(map[uint8]*channel.Channel)
	}
	if r.handles[id] == nil {
		r.handles[id] = r.conn.Channels.Channel(id)
	}
	switch ch := r.handles[id]; step {
	case appSend:
		e := wire.Event{Type: 1, Payload: s.payload()}
		for n, err := s.byte(), error(nil); n > 0 && err == nil; n-- {
			writable := ch.Writable(len(e.Payload))
			if err = ch.Send(e); writable && errors.Is(err, channel.ErrWouldBlock) {
				r.t.Fatal("Writable, and yet Send would block")
			}
		}
	case appRecv:
		r.read(ch, s.byte())
	default:
		switch call := s.byte(); call % 5 {
		case 0:
			ch.SetReliable(channel.ReliableCfg{WindowSize: int(call / 5 % 4), MaxRetries: int(call / 20 % 4)})
		case 1:
			ch.Close()
		case 2:
			_ = ch.CloseWrite() // refused in v1, and after a close
		case 3:
			delete(r.handles, id)
			_, _ = r.conn.Channels.Accept()
		default:
			ch.SetPriority(int(call / 5))
		}
	}
}

// read takes up to n events from ch, or from all channels if that is the last.
func (r *rig) read(ch *channel.Channel, n byte) {
	var e wire.Event
	for err := error(nil); n > 0 && err == nil; n-- {
		readable := ch.Readable()
		if ch.ID() == 255 {
			readable = r.conn.Channels.Ready(channel.ToRecv)
			_, e, err = r.conn.Channels.Recv(e.Payload[:0])
		} else {
			e, err = ch.Recv(e.Payload[:0])
		}
		// A reader that is woken by one and trusts the other would spin or hang.
		if readable == errors.Is(err, channel.ErrWouldBlock) {
			r.t.Fatalf("Readable said %v, and Recv %v", readable, err)
		}
		if len(e.Payload) > r.cfg.Limits.MaxEventSize {
			r.t.Fatalf("delivered an event of %d bytes", len(e.Payload))
		}
	}
}

const peerPart = 1100 // bytes of a frame or a stream in one packet

func (r *rig) sendFragment(h wire.FragmentHeader, data []byte) {
	plaintext := append(make([]byte, wire.FragmentHeaderSize, wire.FragmentHeaderSize+len(data)), data...)
	h.Put(plaintext)
	r.send(wire.TypeFragment, plaintext)
}

// sendFrame sends a frame, in fragments if need be. Those with a bit in lost are left out.
func (r *rig) sendFrame(frame []byte, lost byte) {
	if len(frame) <= peerPart {
		r.send(wire.TypeData, frame)
		return
	}
	r.frameID++
	h := wire.FragmentHeader{FrameID: r.frameID, Count: uint16((len(frame) + peerPart - 1) / peerPart)}
	for part := range slices.Chunk(frame, peerPart) {
		if lost>>(h.Index%8)&1 == 0 {
			r.sendFragment(h, part)
		}
		h.Index++
	}
}

// sendReliable sends events in their turn, or shift frames or bytes away from it.
func (r *rig) sendReliable(id uint8, events []byte, shift uint64, lost byte) {
	seq, offset := r.seqs[id].sent+1+uint32(shift), r.offsets[id].sent+shift
	if shift == 0 {
		r.seqs[id].sent, r.offsets[id].sent = seq, offset+uint64(len(events))
	}
	if !r.extended {
		r.sendFrame((&wire.Frame{Seq: seq}).AppendTrailer(append([]byte{id}, events...)), lost)
		return
	}
	for i, part := range slices.Collect(slices.Chunk(events, peerPart)) {
		if lost>>(i%8)&1 == 0 {
			r.send(wire.TypeData, (&wire.Item{Kind: wire.ItemPiece, Value: offset + uint64(i*peerPart), Data: part}).Append([]byte{id}))
		}
	}
}

// sendAck acknowledges what the peer has heard, but for the last lag frames or packets.
func (r *rig) sendAck(id uint8, lag, width, window uint64) {
	if !r.extended {
		r.send(wire.TypeData, (&wire.Frame{Channel: id, AckSeq: r.seqs[id].heard + 1 - uint32(lag), AckBitmap: width, Window: uint32(window)}).Append(nil))
		return
	}
	frame, read := []byte{id}, r.offsets[id].heard
	if end := r.heard - lag; min(end, width) > 0 {
		frame = wire.AppendAck(frame, time.Duration(window), []reliability.Range{{Start: end - min(end, width), End: end}})
	}
	r.send(wire.TypeData, (&wire.Item{Kind: wire.ItemCredit, Value: read - min(read, lag), Window: window}).Append(frame))
}
