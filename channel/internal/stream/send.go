package stream

import (
	"time"

	"github.com/wiresocket-go/stack/channel/internal/state"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// maxControlItems is how many credits may pass the congestion window. More wait for it as data does.
const maxControlItems = 32

// The ID of a [reliability.Ref] is a stream's id, followed by one of these. The span of a
// piece is its bytes. That of an end is empty, and starts at its [wire.StreamEnding].
const (
	refTotals = iota
	refPiece
	refCredit
	refEnd
	refBits = 2
)

// Next implements [reliability.Source].
func (t *Table) Next(now time.Duration) (class reliability.Class, wake time.Duration) {
	t.hasWork = false
	if t.err != nil {
		return reliability.ClassNone, reliability.Never
	}
	t.runCreditTimer(now)
	class = t.creditClass()
	if t.totalsDue() {
		class = reliability.ClassControl
	}
	if t.ready.Len() > 0 || t.owesEnd.len() > 0 || t.own.announced < t.own.opened {
		class = min(class, reliability.ClassWindowed)
	}
	return class, t.creditAt
}

// Deadline returns when Next has work.
func (t *Table) Deadline() time.Duration {
	if t.err != nil {
		return reliability.Never
	}
	return t.creditAt
}

func (t *Table) creditClass() reliability.Class {
	switch n := t.owesCredit.len(); {
	case n == 0:
		return reliability.ClassNone
	case n <= maxControlItems:
		return reliability.ClassControl
	default:
		return reliability.ClassWindowed
	}
}

// Fill implements [reliability.Source]. It fills the packet to the byte where it can, since
// only equal packets share a GSO send.
func (t *Table) Fill(now time.Duration, b *reliability.Builder) {
	if t.err != nil {
		return
	}
	windowed := b.Allows(reliability.ClassWindowed)
	if b.Allows(t.creditClass()) {
		t.writeCredits(now, b)
	}
	if (t.totalsDue() || windowed && t.own.announced < t.own.opened) && hasRoomForItem(b) {
		totals := t.stateTotals()
		b.SetBytes(totals.AppendItem(frame(b)))
		b.Track(reliability.Ref{ID: refTotals})
	}
	if !windowed {
		return
	}
	t.writeEnds(b)
	for t.ready.Len() > 0 {
		if !t.ready.streams[0].writePiece(b) {
			return
		}
	}
}

// frame returns the packet so far. An empty one gets its leading byte, which names no channel.
func frame(b *reliability.Builder) []byte {
	if len(b.Bytes()) == 0 {
		return append(b.Bytes(), 0)
	}
	return b.Bytes()
}

// itemRoom returns how many bytes of items the packet can still take.
func itemRoom(b *reliability.Builder) int { return cap(b.Bytes()) - max(len(b.Bytes()), 1) }

func hasRoomForItem(b *reliability.Builder) bool { return itemRoom(b) >= wire.MaxStreamItemSize }

func (t *Table) writeCredits(now time.Duration, b *reliability.Builder) {
	for t.owesCredit.len() > 0 && hasRoomForItem(b) {
		s := t.owesCredit.pop()
		t.owesTotals = true
		if s.wantsCredit() {
			credit := s.stateCredit(now)
			b.SetBytes(credit.AppendItem(frame(b)))
			b.Track(reliability.Ref{ID: s.id<<refBits | refCredit})
		}
	}
}

func (t *Table) writeEnds(b *reliability.Builder) {
	for t.owesEnd.len() > 0 && hasRoomForItem(b) {
		s := t.owesEnd.pop()
		end := wire.StreamEnd{ID: s.id, Ending: s.ending, Size: s.out.written, Received: s.in.received}
		if s.ending == wire.StreamAborted {
			end.Code = s.code
		}
		b.SetBytes(end.AppendItem(frame(b)))
		b.Track(reliability.Ref{ID: s.id<<refBits | refEnd, Span: reliability.Range{Start: uint64(s.ending), End: uint64(s.ending)}})
		b.Options.Data = true
	}
}

// writePiece writes as much as fits of what was lost or, failing that, is new. It reports
// whether anything did.
func (s *Stream) writePiece(b *reliability.Builder) bool {
	t, q := s.table, s.out.queue
	span, lost := q.seq.NextLost()
	if !lost {
		span = reliability.Range{Start: q.seq.Next(), End: s.out.written}
	}
	room := wire.StreamPieceCapacity(s.id, span.Start, itemRoom(b))
	if room <= 0 {
		return false
	}
	span.End = min(span.End, span.Start+uint64(room))
	if lost {
		q.seq.Resend(span)
		t.set.Stats.PacketsResent++
		t.set.Stats.BytesResent += span.Len()
	} else {
		q.seq.Take(span.Len())
		s.touch()
	}
	before := len(b.Bytes())
	header := wire.AppendStreamPieceHeader(frame(b), s.id, span.Start, int(span.Len()))
	packet := header[:len(header)+int(span.Len())]
	q.bytes.Read(packet[len(header):], span.Start)
	b.SetBytes(packet)
	b.Track(reliability.Ref{ID: s.id<<refBits | refPiece, Span: span})
	b.Options.Data = true

	t.rival.Served += uint64(len(packet)-before) * state.ServedUnit
	if !s.hasData() {
		t.ready.remove(s)
	} else if t.ready.Len() > 1 {
		t.ready.requeue(s)
	}
	return true
}

// Acked implements [reliability.Source].
func (t *Table) Acked(ref reliability.Ref) {
	s := t.streams[ref.ID>>refBits]
	if s == nil || t.err != nil {
		return
	}
	switch ref.ID & (1<<refBits - 1) {
	case refPiece:
		s.acknowledge(ref.Span)
	case refEnd:
		s.acknowledgeEnding(wire.StreamEnding(ref.Span.Start))
	}
	t.retireIfDone(s)
}

func (s *Stream) acknowledgeEnding(ending wire.StreamEnding) {
	if ending <= s.endingAcked {
		return
	}
	s.endingAcked = ending
	if ending == s.ending {
		s.table.unsettled--
	}
	s.touch()
}

// Lost implements [reliability.Source]. An item is sent again as things stand then.
func (t *Table) Lost(ref reliability.Ref) {
	s, kind := t.streams[ref.ID>>refBits], ref.ID&(1<<refBits-1)
	switch {
	case t.err != nil:
	case kind == refTotals:
		t.owesTotals = true
	case s == nil:
	case kind == refCredit:
		t.owesCredit.push(s)
	case kind == refEnd:
		if s.endingAcked < s.ending {
			t.owesEnd.push(s)
		}
	case s.out.queue != nil:
		s.out.queue.seq.Lose(ref.Span)
		if s.hasData() {
			t.ready.add(s)
		}
	}
}
