package state

import (
	"fmt"

	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// ReceiveItem takes in the channels' items of the extended profile, and
// ignores other items. After [ErrRefused] the packet must not be acknowledged.
// After any other error the link cannot go on.
func (s *Set) ReceiveItem(it *wire.Item) error {
	if !s.sendsPieces() {
		return ErrRefused
	}
	s.ReadPressure()
	switch it.Kind {
	case wire.ItemEvents:
		return s.Channel(it.Channel).receiveUnreliable(it.Data)
	case wire.ItemPiece:
		return s.Channel(it.Channel).receivePiece(it.Value, it.Data)
	case wire.ItemCredit:
		return s.Channel(it.Channel).receiveCredit(it.Value, it.Window)
	default:
		return s.receiveNumberedItem(it)
	}
}

// receiveNumberedItem takes in an item of numbered events, if the peer may send those.
func (s *Set) receiveNumberedItem(it *wire.Item) error {
	switch {
	case s.lacks(CanNumber):
		return nil
	case it.Kind == wire.ItemNumbered:
		return s.Channel(it.Channel).receiveNumbered(it.Data)
	case it.Kind == wire.ItemFloor:
		return s.Channel(it.Channel).receiveFloor(it.Data)
	case it.Kind == wire.ItemReceipts:
		return s.Channel(it.Channel).receiveReceipts(it.Data)
	default:
		return nil
	}
}

// receiveUnreliable takes in a run of well-formed unreliable events.
func (c *Channel) receiveUnreliable(events []byte) error {
	s, keep := c.set, c.KeepsUnreliable(len(events))
	for rest := events; len(rest) > 0 && (!keep || len(events) > s.Limits.MaxEventSize); {
		_, size, n := wire.ParseEventHeader(rest)
		if size > s.Limits.MaxEventSize {
			return c.TooLarge(size)
		}
		rest = rest[n+size:]
		if !keep {
			s.Stats.EventsDropped++
		}
	}
	if q := &c.In.Unreliable; keep {
		q.write(q.Tail, events)
		q.extend(q.Tail + uint64(len(events)))
		c.Announce()
	}
	return nil
}

func (c *Channel) receivePiece(offset uint64, data []byte) error {
	s, in := c.set, &c.In
	span := reliability.Range{Start: offset, End: offset + uint64(len(data))}
	next := in.Seq.Next()
	if span.End <= max(next, span.Start) {
		return nil
	}
	if span.Start < next { // what has been scanned must never change
		data = data[next-span.Start:]
		span.Start = next
	}
	end := max(in.End, in.origin+span.End)
	claimed := s.Limits.overReserve(end - max(in.Stream.Head, in.origin))
	if end >= in.limit+uint64(s.Limits.MaxEventSize+wire.MaxEventHeaderSize) || !s.claim(c, claimed) {
		return fmt.Errorf("%w: the peer overran its credit on channel %d", ErrViolation, c.ID)
	}
	if s.owesTooManyCloses() || !in.Seq.Add(span) {
		s.Stats.FramesRefused++
		return ErrRefused
	}
	c.countGaps(in.Seq.Held())
	c.store(in.origin+span.Start, data, span.Start == next)
	in.End = end
	if s.HeldIn.Bytes > s.Limits.Buffer {
		s.DropUnreliableAbove(s.Limits.Buffer)
	}
	return c.Scan(in.origin + in.Seq.Next())
}

// rangeSize is the memory that one gap in a stream takes.
const rangeSize = 16

// countGaps accounts for the list of what has arrived beyond a gap.
func (c *Channel) countGaps(held []reliability.Range) {
	size := 0
	if len(held) > 0 {
		size = cap(held) * rangeSize
	}
	c.set.HeldIn.Bytes += size - int(c.gaps)
	c.gaps = int32(size)
}

// claim sets a channel's share of our pool, unless that would overfill it.
func (s *Set) claim(c *Channel, claimed uint64) bool {
	if s.claimedIn-c.In.claimed+claimed > s.Limits.Pool() {
		for _, other := range s.Channels.All() {
			other.shrinkClaim()
		}
	}
	total := s.claimedIn - c.In.claimed + claimed
	if total > s.Limits.Pool() {
		return false
	}
	s.claimedIn = total
	c.In.claimed = claimed
	return true
}

// shrinkClaim brings the channel's share of our pool up to date: it shrinks as events are read.
func (c *Channel) shrinkClaim() {
	s, in := c.set, &c.In
	s.claimedIn -= in.claimed
	in.claimed = min(in.claimed, s.Limits.overReserve(in.End-max(in.Stream.Head, in.origin)))
	s.claimedIn += in.claimed
}
