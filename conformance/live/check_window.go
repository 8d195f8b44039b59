package live

import (
	"fmt"
	"time"

	"github.com/wiresocket-go/stack/wire"
)

// limitWindow has two events echoed on a new channel, and acknowledges the second with the
// given window. It sends no ACK after that, until the check clears withholdAcks.
func (s *session) limitWindow(window uint32) (channel uint8) {
	r := s.harness
	channel = s.reliable()
	s.echo("with an open window", channel, r.event(16))
	s.withholdAcks = true
	s.echo("with an open window", channel, r.event(16))
	limit := s.reliableState(channel).ack()
	limit.Window = window
	s.send(s.data(limit))
	r.pause(settleTime)
	return channel
}

// framesDrawn sends eight events, of which no two fit a packet, and counts the new frames
// that the peer sends while none is acknowledged.
func (s *session) framesDrawn(channel uint8) (events []wire.Event, frames int) {
	l := s.reliableState(channel)
	before := l.expected
	for range 8 {
		events = append(events, s.harness.event(700))
	}
	s.stream(channel, events)
	s.harness.pause(quietPeriod)
	return events, int(l.expected-before) + len(l.held)
}

func (s *session) openWindow(channel uint8) {
	s.withholdAcks = false
	s.reliableState(channel).ackDue = true
}

func smallWindow(r *harness) {
	const window = 3
	s := r.connect()
	channel := s.limitWindow(window)
	events, frames := s.framesDrawn(channel)
	need(frames <= window, "a window of %d drew %d frames", window, frames)
	s.openWindow(channel)
	s.expect("after the window grew", channel, events...)
}

// shutWindow is advice because a zero window is omitted (§10), and so can be read as no change.
func shutWindow(r *harness) {
	s := r.connect()
	channel := s.limitWindow(0)
	events, frames := s.framesDrawn(channel)
	need(frames <= 1, "a shut window drew %d frames, where one would do as a probe", frames)
	s.openWindow(channel)
	s.expect("after the window opened", channel, events...)
}

// ackDelay fills the peer's window, so that it has no echo to carry its ACKs. The best of
// five tries counts, since a busy host only adds delay.
func ackDelay(r *harness) {
	const limit = 50 * time.Millisecond // the 20 ms of §11.5, and room for a coarse timer
	s := r.connect()
	channel := s.limitWindow(1)
	s.echo("with a window of 1", channel, r.event(16))
	l := s.reliableState(channel)
	roundTrip, acknowledged := replyTimeout, replyTimeout
	for range 5 {
		start := time.Now()
		s.echo("a round trip", 1, r.event(16))
		roundTrip = min(roundTrip, time.Since(start))

		start = time.Now()
		l.last.seq++ // sent once, since a duplicate may be acknowledged sooner
		s.send(s.data(wire.Frame{Channel: channel, Seq: l.last.seq}, r.event(16)))
		need(r.await(replyTimeout, func() bool { return l.acked > l.last.seq }), "frame %d drew no ACK", l.last.seq)
		acknowledged = min(acknowledged, time.Since(start))
	}
	delay := max(acknowledged-roundTrip, 0)
	need(delay <= limit, "ACKs are delayed by %d ms", delay.Milliseconds())
	r.note = fmt.Sprintf("%d ms", delay.Milliseconds())
}
