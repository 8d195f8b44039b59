package reliability

// Sender numbers the units of one stream, be they bytes or messages, and tracks
// which are acknowledged and which must be sent again. The caller keeps the
// data, and may drop whatever lies below Base. The zero value starts at 0.
type Sender struct {
	base, next uint64
	pending    uint64
	acked      Ranges // above base
	lost       Ranges // never overlaps acked
}

// Reset forgets everything, and makes first the next number.
func (s *Sender) Reset(first uint64) {
	s.acked.Clear()
	s.lost.Clear()
	*s = Sender{base: first, next: first}
}

// Next returns the number that the next new unit will get.
func (s *Sender) Next() uint64 { return s.next }

// Base returns the lowest unacknowledged number, or Next if there is none.
func (s *Sender) Base() uint64 { return s.base }

// Pending returns how many units are sent and not acknowledged.
func (s *Sender) Pending() uint64 { return s.pending }

// Take numbers n new units, which count as sent from now on.
func (s *Sender) Take(n uint64) Range {
	s.next += n
	s.pending += n
	return Range{s.next - n, s.next}
}

// Ack marks r as acknowledged and cancels its resending. Numbers that were
// never sent are ignored.
func (s *Sender) Ack(r Range) {
	r = r.within(Range{s.base, s.next})
	if r.Len() == 0 {
		return
	}
	s.lost.Remove(r)
	if r.Start == s.base && len(s.acked.all) == 0 {
		s.base = r.End
		s.pending -= r.Len()
		return
	}
	s.pending -= s.acked.add(r)
	s.base = s.acked.takeFrom(s.base)
}

// Acked reports whether unit n is acknowledged, as all below Base are.
func (s *Sender) Acked(n uint64) bool { return n < s.base || s.acked.Contains(n) }

// Lose queues the unacknowledged part of r for resending.
func (s *Sender) Lose(r Range) {
	r = r.within(Range{s.base, s.next})
	for _, acked := range s.acked.all[s.acked.after(r.Start):] {
		if acked.Start >= r.End {
			break
		}
		s.lost.Add(Range{r.Start, acked.Start})
		r.Start = acked.End
	}
	s.lost.Add(r)
}

// NextLost returns the lowest range that waits to be resent, and leaves it queued.
func (s *Sender) NextLost() (Range, bool) {
	if len(s.lost.all) == 0 {
		return Range{}, false
	}
	return s.lost.all[0], true
}

// Resend takes r off the queue for resending.
func (s *Sender) Resend(r Range) { s.lost.Remove(r) }
