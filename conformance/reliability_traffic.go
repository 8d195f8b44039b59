package conformance

import (
	"time"

	"github.com/wiresocket-go/stack/reliability"
)

const (
	// maxScriptPackets bounds the packets of one case, so that a layer that never stops fails it.
	maxScriptPackets = 1 << 14
	// controlSize is the size of a packet with only an ACK, a ping, or both.
	controlSize = 10
)

// A message fills one packet, or one for each of its parts.
type message struct {
	size       int
	unreliable bool // the peer does not acknowledge it
	ambiguous  bool // its ACK may answer an earlier copy
	parts      int  // zero if it is not in parts

	partsSent int
	began     time.Duration // when the first part left
}

func (m message) class() reliability.Class {
	if m.unreliable {
		return reliability.ClassRateLimited
	}
	return reliability.ClassWindowed
}

// A trafficLog lists packet numbers by what happened to them.
type trafficLog struct{ sent, marked, acks, pings, acked, lost []uint64 }

// scriptedTraffic is an Engine's source and its sink. It sends what a script has queued, and
// records what the Engine does. It resends nothing: that is for the script to say.
type scriptedTraffic struct {
	queue   []message
	probing bool
	number  uint64 // of the next packet
	buffer  []byte
	log     trafficLog
}

func (t *scriptedTraffic) Next(time.Duration) (reliability.Class, time.Duration) {
	if len(t.queue) == 0 {
		return reliability.ClassNone, reliability.Never
	}
	return t.queue[0].class(), reliability.Never
}

func (t *scriptedTraffic) Fill(now time.Duration, b *reliability.Builder) {
	size, tracked := 0, false
	if b.WantsAck {
		b.WantsAck = false
		size = controlSize
		t.log.acks = append(t.log.acks, b.Number())
	}
	switch {
	case t.probing:
		b.Options.SizeProbe = true
		size, tracked = b.Room(), true
	case b.WantsPing:
		b.WantsPing = false
		size, tracked = controlSize, true
		t.log.pings = append(t.log.pings, b.Number())
	case len(t.queue) > 0 && b.Allows(t.queue[0].class()) && t.queue[0].size <= b.Room():
		size, tracked = t.takeMessage(now, b)
	}
	b.SetBytes(b.Bytes()[:size])
	if tracked {
		b.Track(reliability.Ref{Span: reliability.Range{Start: b.Number(), End: b.Number() + 1}})
	}
}

// takeMessage describes the next message, or its next part, in b. Only a last part is tracked.
func (t *scriptedTraffic) takeMessage(now time.Duration, b *reliability.Builder) (size int, tracked bool) {
	m := &t.queue[0]
	if m.partsSent == 0 {
		m.began = now
	}
	m.partsSent++
	b.Options.Data = true
	b.Options.Ambiguous = m.ambiguous
	b.Multipart = reliability.Multipart{Parts: m.parts, Size: m.parts * m.size, Began: m.began}
	if m.partsSent < m.parts {
		return m.size, false
	}
	t.queue = t.queue[1:]
	return m.size, !m.unreliable
}

func (t *scriptedTraffic) Acked(ref reliability.Ref) {
	t.log.acked = appendNumbers(t.log.acked, ref.Span)
}
func (t *scriptedTraffic) Lost(ref reliability.Ref) { t.log.lost = appendNumbers(t.log.lost, ref.Span) }

func appendNumbers(list []uint64, r reliability.Range) []uint64 {
	for n := r.Start; n < min(r.End, maxScriptPackets); n++ {
		list = append(list, n)
	}
	return list
}

func (t *scriptedTraffic) Begin(size int) (uint64, []byte) {
	if t.number >= maxScriptPackets {
		return t.number, nil
	}
	if size > len(t.buffer) {
		t.buffer = make([]byte, size)
	}
	return t.number, t.buffer[:size]
}

func (t *scriptedTraffic) Commit(n int, o reliability.SendOptions) int {
	t.log.sent = append(t.log.sent, t.number)
	if o.Marked {
		t.log.marked = append(t.log.marked, t.number)
	}
	t.number++
	return n
}

func (t *scriptedTraffic) sendProbe(e *reliability.Engine, now time.Duration, size int) {
	t.probing = true
	e.SendProbe(now, t, size)
	t.probing = false
}
