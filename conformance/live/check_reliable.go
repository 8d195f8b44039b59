package live

import (
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"github.com/wiresocket-go/stack/wire"
)

func reliableReorder(r *harness) {
	s, events := r.connect(), r.events(5)
	channel := s.reliable()
	var held uint64
	for _, seq := range []uint32{3, 2, 5, 4} {
		held |= 1 << (seq - 2)
		s.step(channel, seq, events[seq-1], ack{1, held})
	}
	s.expectNothing("events were delivered before frame 1 had come")
	s.step(channel, 1, events[0], ack{6, 0})
	s.expect("after the gap was filled", channel, events...)
}

func reliableDuplicate(r *harness) {
	s, e := r.connect(), r.event(16)
	channel := s.reliable()
	s.step(channel, 1, e, ack{2, 0})
	s.expect("the original", channel, e)
	r.pause(3 * settleTime) // so that a late ACK of the original is not taken for the duplicate's
	s.step(channel, 1, e, ack{2, 0})
	s.expectNothing("a duplicate frame was delivered again")
}

func twoGaps(r *harness) {
	s, events := r.connect(), r.events(7)
	channel := s.reliable()
	for _, step := range []struct {
		seq  uint32
		want ack
	}{
		{2, ack{1, 0b1}}, {5, ack{1, 0b1001}}, {7, ack{1, 0b101001}},
		{1, ack{3, 0b1010}}, {3, ack{4, 0b101}}, {4, ack{6, 0b1}}, {6, ack{8, 0}},
	} {
		s.step(channel, step.seq, events[step.seq-1], step.want)
	}
	s.expect("after the gaps were filled", channel, events...)
}

// farAhead sends sequence numbers that would wrap to the first slots of a ring buffer, or to
// small values of a narrow integer.
func farAhead(r *harness) {
	s, events := r.connect(), r.events(140)
	channel := s.reliable()
	for _, seq := range []uint32{66, 130, 257, 258, 1<<16 + 1, 1<<16 + 2, 1<<31 + 1, math.MaxUint32} {
		e := r.event(16)
		if seq <= uint32(len(events)) {
			e = events[seq-1] // a peer may keep these frames, if it delivers them in order
		}
		s.send(s.data(wire.Frame{Channel: channel, Seq: seq}, e))
	}
	s.expectNothing("a frame more than 64 ahead was delivered")
	for _, got := range s.acks(channel, 0) {
		need(got == ack{1, 0}, "frames more than 64 ahead drew %v", got)
	}
	s.echoStream("after frames far ahead", channel, events)
}

func retransmit(r *harness) {
	s := r.connect()
	channel := s.reliable()
	s.withholdAcks = true
	s.echo("the original", channel, r.event(16))
	start := time.Now()
	need(s.resends(channel, 1), "an unacknowledged frame was not sent again in %v", replyTimeout)
	r.note = fmt.Sprintf("after %d ms", time.Since(start).Milliseconds())
	copies := s.copies(channel, 1)
	need(sameEvents(copies[0].events, copies[len(copies)-1].events), "a frame was sent again with other events")
	s.withholdAcks = false
	s.echo("after a retransmission", channel, r.event(16))
}

func bogusAck(r *harness) {
	s := r.connect()
	channel := s.reliable()
	s.echo("before the false ACKs", channel, r.event(16))
	for _, next := range []uint32{3, 1000, 1<<31 + 5, math.MaxUint32} {
		s.send(s.data(wire.Frame{Channel: channel, AckSeq: next, AckBitmap: math.MaxUint64, Window: fullWindow}))
	}
	r.pause(settleTime)
	s.withholdAcks = true
	s.echo("after the false ACKs", channel, r.event(16))
	need(s.resends(channel, 2), "a frame was never resent, because an ACK from before it was sent had covered it")
	s.withholdAcks = false
	s.echoStream("after the false ACKs", channel, r.events(300))
}

func lossyStream(r *harness) {
	s, events, start := r.connect(), r.events(2000), time.Now()
	s.loss = rand.New(rand.NewPCG(2, 2))
	s.echoStream("at 10% loss", s.reliable(), events)
	r.note = fmt.Sprintf("%d events in %.1f s", len(events), time.Since(start).Seconds())
}

// echoStream sends each event in a frame of its own, and expects each back once. Its
// limits leave room for §11.6, which repairs one frame a timeout and backs off.
func (s *session) echoStream(what string, channel uint8, events []wire.Event) {
	const stall, whole = 15 * time.Second, 2 * time.Minute
	s.stream(channel, events)
	for done, end := 0, time.Now().Add(whole); done < len(events); done++ {
		came := s.harness.await(min(stall, time.Until(end)), func() bool { return len(s.inbox[channel]) > done })
		need(came, "%s: the echoes stopped after %d of %d", what, done, len(events))
		need(compareEvents(s.inbox[channel][done], events[done]) == 0, "%s: echo %d is changed or out of order", what, done+1)
	}
	s.loss = nil
	s.harness.pause(2 * settleTime)
	s.expect(what, channel, events...)
}
