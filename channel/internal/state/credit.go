package state

import (
	"fmt"

	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// Credit in the extended profile has two rules, and both are about where an
// event may begin. Once begun it can always be finished, so credit cannot deadlock.
//
//   - An event may begin below its channel's limit, however far beyond that it ends.
//   - All of it must fit its channel's reserve and what is left of the peer's pool.
//
// We keep to less than that, so that channels share the pool: see contention.go.

// admit gives credit to more of the queued events, and reports whether any got it.
func (c *Channel) admit() bool {
	s, out, peer := c.set, &c.Out, &c.set.peer
	before, tail := out.admitted, c.sendableEnd()
	if s.Paused {
		tail = max(before, out.closeEnd)
	}
	if before < tail && tail <= out.limit && c.mayClaim(tail, true) {
		out.admitted = tail
	}
	var need uint64
	for out.admitted < min(tail, out.limit) {
		_, end := out.Stream.Skip(out.admitted, tail)
		backlog := out.admitted-out.read > peer.Reserve()
		if !c.mayClaim(end, backlog) {
			s.contention().starved.Add(c.ID)
			if !backlog {
				need = peer.overReserve(end - out.read)
				need += Margin(peer.Pool(), need)
			}
			break
		}
		out.admitted = end
		if end-before > 8*pageSize {
			break // enough for now; other channels may want the pool too
		}
	}
	if out.admitted > before {
		c.needCredit(0) // it has had its turn
	}
	c.needCredit(need)
	c.recountClaim()
	return out.admitted > before
}

// mayClaim reports whether the channel may take enough of the peer's pool to send up to
// end. backlog says that it has more than its reserve unread already.
func (c *Channel) mayClaim(end uint64, backlog bool) bool {
	s, peer := c.set, &c.set.peer
	claim := peer.overReserve(end - c.Out.read)
	if claim == 0 {
		return true
	}
	total := s.claimedOut - c.Out.claimed + claim
	keep := Margin(peer.Pool(), claim)
	if backlog && c.Out.read == c.Out.origin {
		keep = UnreadShare(peer.Pool())
	} else if backlog {
		keep = Share(peer.Pool(), claim)
	}
	if total+keep > peer.Pool() {
		return false
	}
	if s.busy == nil || s.busy.creditWaiters.Empty() {
		return true
	}
	first := s.survey().firstCreditWaiter
	if first == nil || first == c || c.priority > first.priority || total+first.wait.need <= peer.Pool() {
		return true
	}
	s.reviewSoon()
	return false
}

// needCredit keeps the channel in line for this much of the peer's pool, or takes it out for 0.
func (c *Channel) needCredit(need uint64) {
	if c.wait == nil && need == 0 || c.waiting().need == need {
		return
	}
	b, w := c.set.contention(), c.wait
	if need == 0 {
		b.creditWaiters.Remove(c.ID)
	} else if w.need == 0 {
		b.creditWaiters.Add(c.ID)
		w.needTurn = b.nextTurn()
	}
	w.need = need
	b.surveyed = false
}

// wakeStarved lets the channels that wait for the peer's pool try again.
func (s *Set) wakeStarved() {
	if s.busy == nil {
		return
	}
	for id := range s.busy.starved.All() {
		s.busy.starved.Remove(id)
		s.Activate(s.Channel(id))
	}
}

// recountClaim brings the channel's share of the peer's pool up to date.
func (c *Channel) recountClaim() {
	s, out := c.set, &c.Out
	s.claimedOut -= out.claimed
	out.claimed = s.peer.overReserve(out.admitted - out.read)
	s.claimedOut += out.claimed
}

func (c *Channel) receiveCredit(read, window uint64) error {
	s, out := c.set, &c.Out
	if read > out.Next-out.origin {
		return fmt.Errorf("%w: the peer has read more than we sent on channel %d", ErrViolation, c.ID)
	}
	out.read = max(out.read, out.origin+read)
	out.limit = max(out.limit, out.origin+read+window)
	c.recountClaim()
	s.Activate(c)
	s.wakeStarved()
	return nil
}

// Window returns how many unread bytes the channel invites.
func (c *Channel) Window() uint64 {
	if c.set.Pressure >= PressureHigh {
		return min(c.set.Limits.Reserve(), c.In.credit.Window())
	}
	return c.In.credit.Window()
}

// creditRunsLow reports whether enough has been read to tell the peer at once.
func (c *Channel) creditRunsLow() bool {
	s := c.set
	unstated := c.In.Stream.Head - c.In.told
	if s.claimedIn > s.Limits.Pool()/2 && unstated >= s.Limits.Reserve()/2 {
		return true // the peer may be down to its reserves
	}
	return unstated >= min(c.Window(), c.In.limit-min(c.In.limit, c.In.told))/4
}

// creditMayRunLow reports false only if no channel's credit runs low. It looks at none of them.
func (s *Set) creditMayRunLow() bool {
	return s.busy == nil || !s.busy.creditAmple || s.Pressure >= PressureHigh || s.claimedIn > s.Limits.Pool()/2 || !s.sendsPieces()
}

// grantCredit owes the peer the credit of the channels that have been read from:
// at once if it runs low, and otherwise after the ACK delay.
func (s *Set) grantCredit() {
	due := s.Now >= s.creditAt
	if !due && s.creditAt != reliability.Never && !s.creditMayRunLow() {
		return
	}
	if s.busy != nil {
		s.busy.creditAmple = true
	}
	for id := range s.freed.All() {
		c := s.Channel(id)
		if !due && !c.creditRunsLow() {
			continue
		}
		s.freed.Remove(id)
		in := &c.In
		in.credit.Consumed(s.Now, in.Stream.Head-min(in.Stream.Head, in.origin), s.Conditions().RTT)
		in.told = in.Stream.Head
		c.shrinkClaim()
		in.limit = max(in.limit, in.told+c.Window())
		if s.Profile.NeedsUpdate(c) {
			s.Owe(c, true)
		}
	}
	if s.freed.Empty() {
		s.creditAt = reliability.Never
	} else if s.creditAt == reliability.Never {
		s.creditAt = s.Now + s.ackDelay
	}
}

// Owe notes that a channel owes the peer an ACK or its credit. If prompt is set, that
// does not wait for other traffic.
func (s *Set) Owe(c *Channel, prompt bool) {
	s.Owing.Add(c.ID)
	s.SendNow = s.SendNow || prompt
}

// creditSize is the most that a credit item takes.
const creditSize = 2 + 9 + 5

func (s *Set) writeCredits(w *itemWriter) {
	for id := range s.Owing.All() {
		if w.room(id) < creditSize {
			return
		}
		in := &s.Channel(id).In
		read := max(in.told, in.origin)
		w.use(id)
		w.b = (&wire.Item{Kind: wire.ItemCredit, Value: read - in.origin, Window: in.limit - read}).Append(w.b)
		w.builder.Track(reliability.Ref{ID: s.refID(id)})
		s.Owing.Remove(id)
	}
	s.SendNow = false
}

// Claimed returns how much of both pools is claimed, ours and the peer's.
func (s *Set) Claimed() uint64 { return s.claimedIn + s.claimedOut }
