package channel

import (
	"fmt"

	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// ReceiveItem takes in events, a piece or a credit of the extended profile, and
// ignores other items. After [ErrRefused] the packet must not be acknowledged.
// After any other error the link cannot go on.
func (m *Mux) ReceiveItem(it *wire.Item) error {
	if !m.started {
		return ErrRefused
	}
	switch it.Kind {
	case wire.ItemEvents:
		return m.lane(it.Channel).receiveLoose(it.Data)
	case wire.ItemPiece:
		return m.lane(it.Channel).receivePiece(it.Value, it.Data)
	case wire.ItemCredit:
		return m.lane(it.Channel).receiveCredit(it.Value, it.Window)
	default:
		return nil
	}
}

// receiveLoose takes in a run of well-formed unreliable events.
func (l *lane) receiveLoose(events []byte) error {
	m, keep := l.mux, l.keepsLoose(len(events))
	for rest := events; len(rest) > 0 && (!keep || len(events) > m.limits.MaxEventSize); {
		_, size, n := wire.ParseEventHeader(rest)
		if size > m.limits.MaxEventSize {
			return l.tooLarge(size)
		}
		if rest = rest[n+size:]; !keep {
			m.stats.EventsDropped++
		}
	}
	if q := &l.in.loose; keep {
		q.write(q.tail, events)
		q.extend(q.tail + uint64(len(events)))
		l.announce()
	}
	return nil
}

func (l *lane) receivePiece(offset uint64, data []byte) error {
	m, in := l.mux, &l.in
	span := reliability.Range{Start: offset, End: offset + uint64(len(data))}
	next := in.seq.Next()
	if span.End <= max(next, span.Start) {
		return nil
	}
	if span.Start < next { // what has been scanned must never change
		data, span.Start = data[next-span.Start:], next
	}
	end := max(in.end, in.origin+span.End)
	claimed := m.limits.overReserve(end - max(in.stream.head, in.origin))
	if end >= in.limit+uint64(m.limits.MaxEventSize+wire.MaxEventHeaderSize) || !m.claim(l, claimed) {
		return fmt.Errorf("%w: the peer overran its credit on channel %d", ErrViolation, l.id)
	}
	if m.owesTooManyCloses() || !in.seq.Add(span) {
		m.stats.FramesRefused++
		return ErrRefused
	}
	l.countGaps(in.seq.Held())
	in.stream.write(in.origin+span.Start, data)
	in.end = end
	if m.heldIn.bytes > m.limits.Buffer {
		m.dropLooseAbove(m.limits.Buffer)
	}
	return l.scan(in.origin + in.seq.Next())
}

// rangeSize is the memory that one gap in a stream takes.
const rangeSize = 16

// countGaps accounts for the list of what has arrived beyond a gap.
func (l *lane) countGaps(held []reliability.Range) {
	size := 0
	if len(held) > 0 {
		size = cap(held) * rangeSize
	}
	l.mux.heldIn.bytes += size - int(l.gaps)
	l.gaps = int32(size)
}

// claim sets a lane's share of our pool, unless that would overfill it.
func (m *Mux) claim(l *lane, claimed uint64) bool {
	if m.claimedIn-l.in.claimed+claimed > m.limits.pool() {
		for _, other := range m.lanes {
			other.shrinkClaim()
		}
	}
	total := m.claimedIn - l.in.claimed + claimed
	if total > m.limits.pool() {
		return false
	}
	m.claimedIn, l.in.claimed = total, claimed
	return true
}

// shrinkClaim brings the lane's share of our pool up to date: it shrinks as events are read.
func (l *lane) shrinkClaim() {
	m, in := l.mux, &l.in
	m.claimedIn -= in.claimed
	in.claimed = min(in.claimed, m.limits.overReserve(in.end-max(in.stream.head, in.origin)))
	m.claimedIn += in.claimed
}
