package state

import (
	"math"
	"slices"
	"time"

	"github.com/wiresocket-go/stack/reliability"
)

// Advance sets the time and runs the timers. It reports false if it had nothing to do,
// because a packet has just been filled at the same time and pressure.
func (s *Set) Advance(now time.Duration) bool {
	pressure := s.Pressure
	if s.budget != nil {
		pressure = s.pressureOf(s.budget)
	}
	repeated := s.Filled && now == s.Now && pressure == s.Pressure && !s.HasWork
	s.Filled = false
	if repeated {
		return false
	}
	s.Now = now
	s.delayLimit = 0
	s.Pressure = pressure
	if s.busy != nil {
		s.review()
	}
	if s.Started && !s.freed.Empty() {
		s.grantCredit()
	}
	return true
}

// ReadPressure brings the pressure up to date ahead of taking in data, since many packets
// may arrive between two calls of Advance.
func (s *Set) ReadPressure() {
	if s.budget == nil {
		return
	}
	if pressure := s.pressureOf(s.budget); pressure != s.Pressure {
		s.Pressure = pressure
		s.Filled = false
	}
}

// Deadline returns when Advance next has work.
func (s *Set) Deadline() time.Duration {
	if s.busy == nil {
		return s.creditAt
	}
	at := min(s.creditAt, s.busy.reviewAt)
	if rt := s.busy.realTime; rt != nil {
		return min(at, rt.deadline(s.Now))
	}
	return at
}

// Class returns the least restrained class of what waits. No channel's class is below floor.
func (s *Set) Class(floor reliability.Class) reliability.Class {
	if rt := s.madeRealTime(); s.SendNow || rt != nil && rt.reportAt <= s.Now {
		return reliability.ClassControl
	}
	least := reliability.ClassNone
	for i := 0; i < len(s.Active) && least > floor; i++ {
		c := s.Active[i]
		if own := c.class(); own < least && (own == reliability.ClassControl || !c.waitsForSlot()) {
			least = own
		}
	}
	return least
}

// Activate notes that a channel may have something to send.
func (s *Set) Activate(c *Channel) {
	s.HasWork = true
	s.endTurnBelow(c.priority)
	if !c.active {
		s.catchUp(c)
		c.active = true
		s.Active = append(s.Active, c)
	}
}

// catchUp puts c level with its busy equals, so that idling earns no claim on the link. It
// keeps a lead of up to one turn. Otherwise channels that run empty after each event
// would never be charged for it, and would always go before one with a backlog.
func (s *Set) catchUp(c *Channel) {
	least := uint64(math.MaxUint64)
	for _, other := range s.Active {
		if other != c && other.priority == c.priority {
			least = min(least, other.Served)
		}
	}
	if least == math.MaxUint64 {
		return
	}
	lead := s.longestTurn() * c.byteCost()
	if _, lost := c.Out.Seq.NextLost(); lost {
		lead = 0 // a resend waits behind no equal, or large v1 frames that compete for reassembly take far longer
	}
	c.Served = min(max(c.Served, least), least+lead)
}

// Pick returns the channel to serve: of those with the highest priority, the one
// that has sent least.
func (s *Set) Pick(b *reliability.Builder) (best *Channel) {
	idle := false
	// Asking for a class costs most. Only in v1 can the answer let a channel go ahead of its place.
	skips := len(s.Active) > fullQueues && s.sendsPieces()
	for _, c := range s.Active {
		if skips && best != nil && !c.precedes(best, c.Served < best.Served) {
			continue
		}
		switch class := c.class(); {
		case class == reliability.ClassNone:
			idle = true
		case class == reliability.ClassControl:
			return c
		case !b.Allows(class):
		case (best == nil || c.precedes(best, c.Served < best.Served)) && !c.waitsForSlot():
			best = c
		}
	}
	if idle {
		s.Active = slices.DeleteFunc(s.Active, func(c *Channel) bool {
			c.active = c.class() != reliability.ClassNone
			return !c.active
		})
	}
	return best
}

func (c *Channel) class() reliability.Class {
	if !c.set.Started {
		return reliability.ClassNone
	}
	return c.set.Profile.Class(c)
}

// A Rival is a source that fills packets after the Set, and takes its turns as one channel would.
type Rival struct {
	Ready    bool // it has data to send
	Priority int
	Served   uint64 // bytes sent times ServedUnit, on the scale of the channels of that priority
	Reserve  int    // bytes of the next packet that it needs whatever its turn
}

// precedes reports whether r goes before c, the channel that is next. Neither keeps a lead of
// more than a packet, so that idling earns no claim on the link.
func (r *Rival) precedes(c *Channel) bool {
	if !r.Ready || r.Priority != c.priority {
		return r.Ready && r.Priority > c.priority
	}
	packet := int64(c.set.room) * ServedUnit
	lead := min(max(int64(r.Served-c.Served), -packet), packet)
	r.Served = c.Served + uint64(lead)
	return lead < 0
}
