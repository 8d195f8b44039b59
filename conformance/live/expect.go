package live

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"

	"github.com/wiresocket-go/stack/wire"
)

func compareEvents(a, b wire.Event) int {
	return cmp.Or(cmp.Compare(a.Type, b.Type), bytes.Compare(a.Payload, b.Payload))
}

func sameEvents(a, b []wire.Event) bool { return slices.CompareFunc(a, b, compareEvents) == 0 }

// echo sends events in one frame, and expects them back.
func (s *session) echo(what string, channel uint8, events ...wire.Event) {
	if channel < firstReliable {
		s.send(s.data(wire.Frame{Channel: channel}, events...))
	} else {
		l := s.reliableState(channel)
		l.queue = append(l.queue, events)
	}
	s.expect(what, channel, events...)
}

// stream queues events on a reliable channel, a frame for each.
func (s *session) stream(channel uint8, events []wire.Event) {
	l := s.reliableState(channel)
	l.queue = slices.AppendSeq(l.queue, slices.Chunk(events, 1))
}

// expect takes exactly these events from a channel, in order if it is reliable.
func (s *session) expect(what string, channel uint8, want ...wire.Event) {
	s.harness.await(replyTimeout, func() bool { return len(s.inbox[channel]) >= len(want) })
	got := s.inbox[channel]
	delete(s.inbox, channel)
	need(len(got) >= len(want) || !s.closed, "%s: the peer has disconnected", what)
	need(len(got) == len(want), "%s: %d events came back on channel %d, want %d", what, len(got), channel, len(want))
	if channel < firstReliable {
		slices.SortFunc(got, compareEvents)
		want = slices.SortedFunc(slices.Values(want), compareEvents)
	}
	need(sameEvents(got, want), "%s: the events on channel %d are changed or out of order", what, channel)
}

// expectNothing fails with complaint if any channel delivers an event.
func (s *session) expectNothing(complaint string) {
	need(!s.harness.await(quietPeriod, func() bool { return len(s.inbox) > 0 }), "%s", complaint)
}

// An ack is an AckSeq and an AckBitmap (§11.2, §11.3).
type ack struct {
	next   uint32
	bitmap uint64
}

func (a ack) String() string { return fmt.Sprintf("AckSeq %d with bitmap %#b", a.next, a.bitmap) }

// acks lists what the peer has acknowledged on a channel, from its nth frame on.
func (s *session) acks(channel uint8, n int) (acks []ack) {
	for _, f := range s.frames[n:] {
		if f.Channel == channel && f.AckSeq != 0 {
			acks = append(acks, ack{f.AckSeq, f.AckBitmap})
		}
	}
	return acks
}

// step sends one frame with the given sequence number, without retransmission, and expects a
// new ACK.
func (s *session) step(channel uint8, seq uint32, e wire.Event, want ack) {
	mark := len(s.frames)
	s.send(s.data(wire.Frame{Channel: channel, Seq: seq}, e))
	if !s.harness.await(replyTimeout, func() bool { return slices.Contains(s.acks(channel, mark), want) }) {
		got := s.acks(channel, mark)
		need(len(got) > 0, "frame %d drew no ACK, want %v", seq, want)
		need(false, "frame %d drew %v, want %v", seq, got[len(got)-1], want)
	}
}

// copies returns each arrival of one sequenced frame.
func (s *session) copies(channel uint8, seq uint32) []arrival {
	var copies []arrival
	for i := range s.frames {
		if s.frames[i].Channel == channel && s.frames[i].Seq == seq {
			copies = append(copies, s.frames[i])
		}
	}
	return copies
}

// resends reports whether the peer sends a frame once more.
func (s *session) resends(channel uint8, seq uint32) bool {
	before := len(s.copies(channel, seq))
	return s.harness.await(replyTimeout, func() bool { return len(s.copies(channel, seq)) > before })
}
