package live

import (
	"encoding/binary"
	"math"
	"slices"

	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
)

func echo(r *harness) {
	s := r.connect()
	for channel := range uint8(2 * firstReliable) {
		if channel >= firstReliable {
			channel = s.reliable()
		}
		// With its type byte, a payload of 127 bytes is the smallest whose length takes two bytes.
		for _, e := range []wire.Event{{}, {Type: 254, Payload: []byte{0xff}}, r.event(127), r.event(1100)} {
			s.echo("one event", channel, e)
		}
	}
	s.expectNothing("an event came back twice, or on another channel")
}

// eachKind calls do with an unreliable frame, and with the first of a reliable channel.
func (s *session) eachKind(do func(wire.Frame)) {
	do(wire.Frame{Channel: 1})
	do(wire.Frame{Channel: s.reliable(), Seq: 1})
}

func coalesced(r *harness) {
	s := r.connect()
	s.eachKind(func(f wire.Frame) {
		events := make([]wire.Event, 20)
		for i := range events {
			events[i] = r.event(i % 5 * 8)
		}
		s.echo("20 events in one frame", f.Channel, events...)
	})
}

func unknownFields(r *harness) {
	const varint, fixed64, sized, fixed32 = 0, 1, 2, 5 // the wire types of Protocol Buffers
	field := func(number, kind uint64, value []byte) []byte {
		return append(binary.AppendUvarint(nil, number<<3|kind), value...)
	}
	decoy := wire.AppendEvent(nil, r.event(1)) // a parser that skips only the tag would read this as an event
	s := r.connect()
	s.eachKind(func(f wire.Frame) {
		events := r.events(2)
		s.send(s.seal(wire.TypeData, slices.Concat(
			[]byte{f.Channel},
			field(1000, varint, binary.AppendUvarint(nil, math.MaxUint64)),
			wire.AppendEvent(nil, events[0]),
			field(1001, fixed64, r.noise(8)),
			field(1025, sized, append([]byte{byte(len(decoy))}, decoy...)), // 1 modulo 256
			f.AppendTrailer(wire.AppendEvent(nil, events[1])),
			field(1003, fixed32, r.noise(4)),
		)))
		s.expect("events among unknown fields", f.Channel, events...)
	})
}

func fragments(r *harness) {
	s := r.connect()
	s.eachKind(func(f wire.Frame) {
		e := r.event(20_000)
		packets := s.fragment(f, e)
		for _, i := range r.random.Perm(len(packets)) {
			s.send(packets[i])
		}
		s.expect("shuffled fragments", f.Channel, e)
	})
}

func replay(r *harness) {
	s, e := r.connect(), r.event(16)
	packet := s.data(wire.Frame{Channel: 1}, e)
	s.send(packet)
	s.expect("the original", 1, e)
	s.send(packet) // replay the newest packet
	s.echo("after a replay", 2, r.event(16))
	s.send(packet) // replay an older packet within the window
	s.expectNothing("a replayed packet was delivered again")
}

func replayWindow(r *harness) {
	s, e := r.connect(), r.event(16)
	s.withholdAcks = true // an ACK would use up a counter
	outside, inside := s.data(wire.Frame{Channel: 1}, r.event(16)), s.data(wire.Frame{Channel: 2}, e)
	s.keys.SkipTo(s.keys.Counter() + transport.DefaultReplayWindow - 2)
	s.echo("after a leap of the counter", 3, r.event(16))
	s.send(inside)
	s.expect("a packet 4095 behind the newest", 2, e)
	s.send(outside)
	s.expectNothing("a packet 4096 behind the newest was delivered")
}

// retypedKeepalive replays a keepalive with its type changed to Disconnect. v1 does not
// authenticate the header, so only the used counter makes the copy invalid.
func retypedKeepalive(r *harness) {
	s := r.connect()
	packet := s.seal(wire.TypeKeepalive, nil)
	s.send(packet)
	r.pause(settleTime)
	packet[0] = byte(wire.TypeDisconnect)
	s.send(packet)
	r.pause(settleTime)
	s.echo("after a keepalive was replayed as a Disconnect", 1, r.event(16))
}

func garbage(r *harness) {
	s := r.connect()
	var junk [][]byte
	whole := s.data(wire.Frame{Channel: 1}, r.event(16))
	for n := range whole {
		junk = append(junk, whole[:n])
	}
	for _, typ := range []wire.Type{0, 1, 2, 3, 4, 5, 6, 7, 8, 255} {
		for _, n := range []int{1, 7, 15, 16, 31, 32, 33, 39, 40, 64, 92, 148, 1232, 9000} {
			addressed := forge(wire.Header{Type: typ, Receiver: s.peerIndex, Counter: r.random.Uint64()}, r.noise(n))
			junk = append(junk, addressed[:n], append([]byte{byte(typ)}, r.noise(n-1)...))
		}
	}
	ports := []*port{s.port}
	if r.remoteClient == nil {
		stranger, init := r.newPort(), r.newInit()
		ports = append(ports, stranger, stranger)
		for _, n := range []int{1, 4, 8, 40, wire.InitMAC1Offset, wire.InitMAC2Offset, wire.InitSize - 1} {
			junk = append(junk, init[:n])
		}
	}
	for i, packet := range junk {
		r.send(ports[i%len(ports)], packet)
		if i%8 == 0 {
			r.pause(tick)
		}
	}
	s.expectNothing("garbage was delivered")
	s.echo("after the garbage", 1, r.event(16))
	r.connect()
}

func disconnect(r *harness) {
	if r.remoteClient != nil && r.remoteClient.timedOut {
		skip("idle_timeout has ended the client's one session")
	}
	s := r.connect()
	s.send(flipped(s.seal(wire.TypeDisconnect, nil), wire.HeaderSize))
	r.pause(settleTime)
	s.echo("after a forged Disconnect", 1, r.event(16))
	s.send(s.seal(wire.TypeDisconnect, nil))
	r.pause(3 * settleTime)
	s.send(s.data(wire.Frame{Channel: 1}, r.event(16)))
	s.expectNothing("the session still echoes after a Disconnect")
	if r.remoteClient == nil {
		r.connect()
	}
}
