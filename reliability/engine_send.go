package reliability

import (
	"math"
	"sync"
	"time"
)

const (
	// MaxBatch bounds the bytes of data in one [Engine.Send], and so the time that it takes.
	// It is what one segmented send holds on Linux. Control packets may follow, and a packet
	// that is larger still is a batch of its own.
	MaxBatch = 65507

	// Control packets pass the window, so a peer that draws them and acknowledges none could
	// grow the record of sent packets for ever. At this many bytes of them, all that is in
	// flight counts as lost.
	maxControlInFlight = math.MaxUint16
)

// builders are borrowed for one Send, so an idle Engine holds none.
var builders = sync.Pool{New: func() any { return new(Builder) }}

// allowance is how many bytes the rate limit, the pacer and the window each admit.
type allowance struct{ rate, paced, window int }

// class returns the most restrained class that may be sent.
func (a *allowance) class() Class {
	switch {
	case a.rate <= 0:
		return ClassControl
	case a.paced <= 0:
		return ClassRateLimited
	case a.window <= 0:
		return ClassPaced
	default:
		return ClassWindowed
	}
}

// A batch is the state of one Send.
type batch struct {
	allowance
	bytes        int  // sent so far
	data         bool // some of them were the application's
	ackEliciting bool
	sinkFull     bool

	// What the sources last said.
	next Class
	wake time.Duration
}

// Send runs the timers that are due, and passes the packets that may leave now to sink.
// It reports more if it stopped only because the batch or the sink was full.
func (e *Engine) Send(now time.Duration, sink Sink) (more bool) {
	e.timeAcks(now)
	e.runTimers(now)

	var s batch
	s.paced, s.window = e.path.Allowance(now)
	switch {
	case e.paused:
	case e.limiter != nil:
		s.rate = e.limiter.Available(now)
	default:
		s.rate = math.MaxInt
	}
	e.sendBatch(now, sink, &s)

	if s.data {
		e.acks.Replied(now)
	}
	e.blocked = s.sinkFull && s.bytes == 0
	if !s.sinkFull {
		e.endPing(&s)
	}
	more = s.bytes > 0 && (s.sinkFull || s.next <= s.class() && s.bytes+e.path.packetSize > MaxBatch)
	e.plan(now, &s, more)
	return more
}

func (e *Engine) runTimers(now time.Duration) {
	if e.controlInFlight == maxControlInFlight {
		e.controlInFlight = 0
		e.PathChanged(now, PathOutage)
	}
	if now < e.path.Deadline() {
		return
	}
	tracked := e.packetizer.inFlight.len()
	if !e.path.Expire(now, &e.packetizer) {
		return
	}
	// A ping is small, so it also crosses a path that drops the large packets.
	if !e.packetizer.probe(now, e.packetizer.inFlight.len() < tracked) {
		e.ping = pingOrForget
	} else if e.path.Probes() > 1 || e.path.BlackHole() > 0 {
		e.Ping()
	}
}

// endPing gives up a ping that no source wrote. If the probe timeout then has nothing to
// draw an ACK with, what is in flight is forgotten, and the timeouts end.
func (e *Engine) endPing(s *batch) {
	if e.ping == pingOrForget && !s.ackEliciting {
		e.path.Forget(Range{End: math.MaxUint64})
	}
	e.ping = noPing
}

func (e *Engine) sendBatch(now time.Duration, sink Sink, s *batch) {
	var b *Builder
	stalled := false // a source is ready, but has written nothing: the packet is too small for it
	for {
		allowed := s.class()
		if s.bytes > 0 && s.bytes+e.path.packetSize > MaxBatch {
			allowed = ClassControl
		}
		s.next, s.wake = e.packetizer.Next(now)
		ready := s.next <= allowed && !stalled
		// An ACK that no packet has carried ends the batch, which saves waking for it.
		ackDue := e.acks.Pending() && (s.bytes > 0 || now >= e.acks.Deadline())
		if !ready && !ackDue && e.ping == noPing {
			break
		}
		number, plaintext := sink.Begin(e.path.packetSize)
		if plaintext == nil {
			s.sinkFull = true
			break
		}
		if b == nil {
			b = builders.Get().(*Builder)
		}
		b.Reset(number, plaintext, allowed)
		b.WantsAck = e.acks.Pending()
		b.WantsPing = !ready && e.ping != noPing
		e.fill(now, b, ready)
		if b.worthSending() {
			e.commit(now, sink, b, s)
			continue
		}
		e.packetizer.cancel(number)
		if ready {
			stalled = true
			continue
		}
		// A source that has just lost a ref may now ask for a packet.
		s.next, s.wake = e.packetizer.Next(now)
		if stalled || s.next > allowed {
			break
		}
	}
	if b != nil {
		b.packet = nil
		builders.Put(b)
	}
}

// fill has the sources fill b, and notes whether they wrote the ACK and the ping.
func (e *Engine) fill(now time.Duration, b *Builder, ready bool) {
	wantedAck, wantedPing := b.WantsAck, b.WantsPing
	b.fill(now, &e.packetizer)
	if wantedAck && (!b.WantsAck || !ready && !b.worthSending()) {
		e.acks.Sent(now)
	}
	if wantedPing && !b.WantsPing {
		e.ping = noPing
	}
}

// commit sends the packet in b, and charges it to the rate limit, the pacer and the window.
func (e *Engine) commit(now time.Duration, sink Sink, b *Builder, s *batch) {
	o, m := b.Options, &b.Multipart
	o.Marked = o.AckEliciting && (!o.SizeProbe || e.path.marksProbes()) && e.path.markNext()
	size := sink.Commit(len(b.packet), o)
	s.bytes += size
	s.rate -= size
	s.data = s.data || o.Data
	if e.limiter != nil {
		charge := size
		if !o.Data && size <= e.path.packetSize { // the limit cannot hold it back, so it must not run up a debt
			charge = min(size, e.limiter.Available(now))
		}
		e.limiter.Take(now, charge)
	}
	if !o.AckEliciting && m.Parts == 0 {
		return
	}
	s.paced -= size
	s.window -= size
	if !o.AckEliciting {
		e.path.SentPart(now, size)
		return
	}
	s.ackEliciting = true
	e.ping = min(e.ping, pingWanted) // this packet draws an ACK, so it must not be forgotten
	sent := Packet{Number: b.number, Size: size, Ambiguous: o.Ambiguous}
	if m.Parts > 0 {
		sent.Parts = m.Parts
		sent.Began = m.Began
		sent.Size = m.Size + m.Parts*(size-len(b.packet))
	}
	e.path.sent(now, sent, o.Marked)
	if o.SizeProbe {
		e.path.record.markSizeProbe(sent.Number)
	}
	if !o.Data {
		beyondWindow := e.path.InFlight() - e.path.Window()
		e.controlInFlight = uint16(max(0, min(int(e.controlInFlight)+size, beyondWindow, maxControlInFlight)))
	}
}

// plan works out when what is left can go, unless an ACK has to come first.
func (e *Engine) plan(now time.Duration, s *batch, more bool) {
	e.wake = s.wake
	e.heldBack = ClassNone
	if more {
		e.wake = now
		return
	}
	if s.next > s.class() {
		e.heldBack = s.next
	}
	switch {
	case s.next == ClassNone || s.next <= s.class(): // the path is not what limits us
		if s.window > 0 {
			e.path.Idle()
		}
	case e.paused:
		e.path.Idle()
	case s.rate <= 0:
		// A millisecond's worth is the least that is worth waking for.
		if e.limiter.burst >= 1 {
			e.wake = min(e.wake, e.limiter.When(now, int(min(e.limiter.rate/1000, MaxBatch))+1))
		}
		e.path.Idle()
	case s.paced <= 0 && (s.next == ClassPaced || s.window > 0):
		e.wake = min(e.wake, max(e.path.NextSend(now), now+1))
	}
}
