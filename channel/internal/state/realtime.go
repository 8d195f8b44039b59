package state

import (
	"errors"
	"fmt"
	"time"

	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// Capabilities are what the peer takes beyond the first form of the extended profile.
type Capabilities uint8

// The capabilities, as package channel documents them.
const (
	CanNumber Capabilities = 1 << iota
	CanRepair
)

var (
	errNoNumbers = fmt.Errorf("an order, an age limit, resends and receipts need a peer that has them: %w", errors.ErrUnsupported)
	errNoRepair  = fmt.Errorf("repair needs a peer that has it: %w", errors.ErrUnsupported)
)

// ServedUnit is what one byte adds to the Served of a channel of weight 1.
const ServedUnit = 1 << 16

// Mode is how a channel's unreliable events are sent. The zero Mode is without numbers.
type Mode struct {
	Flags  wire.NumberedFlags
	MaxAge time.Duration
}

// tuning is the state that only a channel with a weight, a mode, repair, or numbered or lent events needs.
type tuning struct {
	byteCost uint64 // what one byte adds to Served
	mode     Mode
	repair   bool
	lent     deque[reliability.Range] // the pages of the stream that are parts of lent payloads

	out      *numberedOut // made on first use, as is in
	in       *numberedIn
	receipts ledger
	records  int // this channel's part of realTime.records
}

// tuningSize is the memory that is counted for a tuning with both its halves.
const tuningSize = 640

// realTime is the part of a Set that only such channels need.
type realTime struct {
	RealTimeStats

	tuned    int
	records  int    // the bytes of the records of numbered events and their receipts
	partials int    // events that have arrived in part
	promised uint64 // the sizes of those that are sent until they are whole

	timed    IDSet // may have events that expire before they are sent, or a floor that waits
	expireAt time.Duration

	reporting IDSet // owe the peer receipts
	reportAt  time.Duration

	repairReserve int // see channel.RepairTerms, as for repairWait
	repairWait    time.Duration
	deferUntil    time.Duration // for the losses that the present ACK shows, or zero
	deferred      deque[deferredLoss]
}

// RealTimeStats counts the events that a mode has dropped.
type RealTimeStats struct{ Replaced, Expired uint64 }

func (s *Set) realTime() *realTime {
	b := s.contention()
	if b.realTime == nil {
		b.realTime = &realTime{expireAt: reliability.Never, reportAt: reliability.Never}
	}
	return b.realTime
}

// madeRealTime returns the realTime, or nil if nothing has needed it.
func (s *Set) madeRealTime() *realTime {
	if s.busy == nil {
		return nil
	}
	return s.busy.realTime
}

// RealTimeStats returns the counts.
func (s *Set) RealTimeStats() RealTimeStats {
	if rt := s.madeRealTime(); rt != nil {
		return rt.RealTimeStats
	}
	return RealTimeStats{}
}

func (c *Channel) tuning() *tuning {
	if c.tuned == nil {
		c.tuned = &tuning{byteCost: ServedUnit}
		c.set.realTime().tuned++
	}
	return c.tuned
}

// Serve charges the channel for bytes that it has sent.
func (c *Channel) Serve(bytes int) {
	c.Served += uint64(bytes) * c.byteCost()
	c.noteMoved()
}

func (c *Channel) byteCost() uint64 {
	if c.tuned == nil {
		return ServedUnit
	}
	return c.tuned.byteCost
}

// SetWeight implements the method of channel.Channel.
func (o *Opening) SetWeight(weight int) {
	o.channel.tuning().byteCost = ServedUnit / uint64(weight)
}

// SetUnreliable implements the method of channel.Channel.
func (o *Opening) SetUnreliable(mode Mode) error {
	c := o.channel
	if mode != (Mode{}) && c.set.lacks(CanNumber) {
		return errNoNumbers
	}
	c.reliable = false
	if mode != (Mode{}) || c.tuned != nil {
		c.tuning().mode = mode
	}
	return nil
}

// HasMaxAge implements the method of channel.Channel.
func (o *Opening) HasMaxAge() bool { return o.channel.tuned != nil && o.channel.tuned.mode.MaxAge > 0 }

// SetTime implements the method of channel.Set.
func (s *Set) SetTime(now time.Duration) {
	s.Filled = false
	s.Advance(max(now, s.Now))
	s.HasWork = true
	s.Account()
}

// SetRepair implements the method of channel.Channel.
func (o *Opening) SetRepair(on bool) error {
	c := o.channel
	if on && c.set.lacks(CanNumber|CanRepair) {
		return errNoRepair
	}
	if on || c.tuned != nil {
		c.tuning().repair = on
	}
	return nil
}

// unsupported returns why the channel's settings cannot be kept with the present peer, or nil.
func (c *Channel) unsupported() error {
	switch t, s := c.tuned, c.set; {
	case t == nil:
		return nil
	case t.repair && s.lacks(CanNumber|CanRepair):
		return errNoRepair
	case !c.reliable && t.mode != (Mode{}) && s.lacks(CanNumber):
		return errNoNumbers
	default:
		return nil
	}
}

// numbers reports whether the channel's next event gets a number. Repair needs one too,
// since an event may then arrive in two ways.
func (c *Channel) numbers() bool {
	t := c.tuned
	return t != nil && !c.reliable && (t.mode != Mode{} || t.repair && c.set.busy.realTime.repairReserve > 0)
}

// replaces reports whether the channel's next event takes the place of those that wait.
func (c *Channel) replaces() bool {
	return c.tuned != nil && !c.reliable && c.tuned.mode.Flags&wire.NumberedLatest != 0
}

// runRealTime times the reports, ends the waits for repair, and drops the events that have expired.
func (s *Set) runRealTime(rt *realTime) {
	s.timeReports(rt)
	s.endDeferrals(rt)
	if s.Now < rt.expireAt {
		return
	}
	rt.expireAt = reliability.Never
	for id := range rt.timed.All() {
		rt.timed.Remove(id)
		c := s.Channel(id)
		c.expireWaiting()
		if c.tuned.out.floorAt != 0 {
			c.timeFloor()
		}
	}
}

// deadline returns when runRealTime has work, or receipts become urgent.
func (rt *realTime) deadline(now time.Duration) time.Duration {
	at := rt.expireAt
	if rt.reportAt > now {
		at = min(at, rt.reportAt)
	}
	if rt.deferred.len() > 0 {
		at = min(at, rt.deferred.all()[0].at)
	}
	return at
}

// leaveNumbered drops what numbered events mean only on the present link.
func (c *Channel) leaveNumbered() {
	if c.tuned == nil {
		return
	}
	c.abandonNumbered()
	if in := c.tuned.in; in != nil {
		in.free()
		c.tuned.in = nil
	}
}

// lacks reports whether the peer is without one of these.
func (s *Set) lacks(wanted Capabilities) bool { return s.Capabilities&wanted != wanted }
