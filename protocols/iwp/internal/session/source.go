package session

import (
	"time"

	"github.com/wiresocket-go/stack/reliability"
)

// untracked completes a [reliability.Source] whose packets the peer does not acknowledge.
type untracked struct{}

func (untracked) Acked(reliability.Ref) {}
func (untracked) Lost(reliability.Ref)  {}

// classIf is the result of Next for a source without timers.
func classIf(ready bool, class reliability.Class) (reliability.Class, time.Duration) {
	if ready {
		return class, never
	}
	return reliability.ClassNone, never
}

// controlSource sends the queued control messages.
type controlSource struct {
	untracked
	*Session
}

func (s controlSource) Next(time.Duration) (reliability.Class, time.Duration) {
	return classIf(s.control.Len() > 0, reliability.ClassControl)
}

func (s controlSource) Fill(_ time.Duration, b *reliability.Builder) {
	if s.control.Len() == 0 {
		return
	}
	_, p := s.control.Peek()
	b.Append(p)
	b.Finish()
	s.control.Drop()
}

// ackSource sends each q. A message's completion is sent at once, and the engine times the
// others. All that are owed leave together, so that none overtakes another.
type ackSource struct {
	untracked
	*Session
}

func (s ackSource) Next(time.Duration) (reliability.Class, time.Duration) {
	return classIf(s.OwesAck(), reliability.ClassControl)
}

func (s ackSource) Fill(_ time.Duration, b *reliability.Builder) {
	if !b.WantsAck && !s.OwesAck() {
		return
	}
	a, ok := s.in.takeAck()
	if ok {
		b.SetBytes(a.Append(b.Bytes()))
		b.Finish()
	}
	b.WantsAck = b.WantsAck && s.in.completions.len()+s.in.partials.len() > 0
}

// probeSource sends a k to the previous address.
type probeSource struct {
	untracked
	*Session
}

func (s probeSource) due(now time.Duration) bool { return s.err == nil && now >= s.previous.probeAt }

func (s probeSource) Next(now time.Duration) (reliability.Class, time.Duration) {
	return classIf(s.due(now), reliability.ClassControl)
}

func (s probeSource) Fill(now time.Duration, b *reliability.Builder) {
	if !s.due(now) {
		return
	}
	p := &s.previous
	b.Append(s.keepaliveMessage(now, p.probes))
	b.Options.Type = toPrevious
	b.Finish()
	p.probeAt = now + timeouts.Backoff(timeouts.MinRTO, p.probes)
	p.probes++
}

// fragmentSource sends each s and t. Its refs hold a message's number and a fragment's index.
type fragmentSource struct{ *Session }

func (s fragmentSource) ready() bool { return s.err == nil && s.out.ready() }

func (s fragmentSource) Next(time.Duration) (reliability.Class, time.Duration) {
	return classIf(s.ready(), reliability.ClassWindowed)
}

func (s fragmentSource) Fill(_ time.Duration, b *reliability.Builder) {
	if !b.Allows(reliability.ClassWindowed) || !s.ready() {
		return
	}
	f, resend := s.out.take(b.Number())
	b.SetBytes(f.Append(b.Bytes()))
	b.Track(reliability.Ref{ID: uint64(f.Seq), Span: one(uint64(f.Offset / blockSize))})
	b.Options.Data = true
	b.Options.Ambiguous = resend
	if resend {
		s.stats.PacketsResent++
	}
}

// Acked has nothing to do. A q also counts for a copy that the engine has forgotten, and
// only its flag releases a message, so the outbox takes it directly.
func (fragmentSource) Acked(reliability.Ref) {}

func (s fragmentSource) Lost(ref reliability.Ref) { s.out.lose(ref.ID, 1<<ref.Span.Start) }
