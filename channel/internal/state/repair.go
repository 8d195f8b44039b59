package state

import (
	"time"

	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

const (
	// pieceOverhead is about the most that a piece and the choice of its channel add to its data.
	pieceOverhead = 16
	// leastProtected is the fewest bytes of a channel for which a packet is protected.
	leastProtected = 2 * pieceOverhead
	// usualProtected is the size of a protected packet, however large the path allows, while the
	// data fits one block. A symbol costs as much as a packet, so large ones make repair dear.
	usualProtected = 1200
	// maxDeferred bounds the lost pieces that wait for word of their repair.
	maxDeferred = 1024
)

// SetRepairTerms implements the method of channel.Set.
func (s *Set) SetRepairTerms(reserve int, wait time.Duration) {
	rt := s.realTime()
	rt.repairReserve = reserve
	rt.repairWait = wait
}

// A deferredLoss is a lost piece that the peer may be about to rebuild.
type deferredLoss struct {
	ref reliability.Ref
	at  time.Duration // when to send it again
}

// BeginAck and EndAck enclose the taking in of an ACK. A loss that an ACK shows is news from
// before the block's symbols arrived, unlike one that a timer declares.
func (s *Set) BeginAck(now time.Duration) {
	if rt := s.madeRealTime(); rt != nil && rt.repairReserve > 0 {
		rt.deferUntil = now + rt.repairWait
	}
}

// EndAck follows [Set.BeginAck].
func (s *Set) EndAck() {
	if rt := s.madeRealTime(); rt != nil {
		rt.deferUntil = 0
	}
}

// deferLoss reports whether a lost piece waits for word of its repair.
func (c *Channel) deferLoss(ref reliability.Ref) bool {
	if !c.repairs() || ref.Span.Len() == 0 {
		return false
	}
	rt := c.set.busy.realTime
	if rt.deferUntil == 0 || rt.deferred.len() == maxDeferred {
		return false
	}
	rt.deferred.push(deferredLoss{ref: ref, at: rt.deferUntil})
	return true
}

// endDeferrals has the pieces sent again whose wait is over, unless they have been repaired.
func (s *Set) endDeferrals(rt *realTime) {
	for rt.deferred.len() > 0 && rt.deferred.all()[0].at <= s.Now {
		ref := rt.deferred.all()[0].ref
		rt.deferred.drop(1)
		s.ItemLost(ref)
	}
}

// Repairs reports whether any channel has repair set.
func (s *Set) Repairs() bool {
	for _, c := range s.Channels.All() {
		if c.repairs() {
			return true
		}
	}
	return false
}

// RepairBacklog reports whether a channel with repair has new data that it may send.
func (s *Set) RepairBacklog() bool {
	for _, c := range s.Active {
		if c.repairs() && (c.sendableNumbered() > 0 || c.Out.Next < c.Out.admitted) {
			return true
		}
	}
	return false
}

func (c *Channel) repairs() bool { return c.tuned != nil && c.tuned.repair }

// watch has the fate of a packet with the channel's data count towards the measured loss.
func (c *Channel) watch(b *reliability.Builder) {
	if c.repairs() {
		b.Options.Repair = max(b.Options.Repair, reliability.RepairWatched)
	}
}

// protect is called before new data of the channel is written. If that is to be repaired, it
// marks the packet, and keeps it short enough for its repair to fit one. It reports false if
// the packet is too full for that.
func (c *Channel) protect(w *itemWriter) bool {
	if !c.repairs() {
		return true
	}
	s, options := c.set, &w.builder.Options
	reserve, unsent := s.busy.realTime.repairReserve, c.unsent()
	// Behind more than a window of reliable data, a resend is in time, and costs less.
	backlog := c.Out.Stream.Tail-c.Out.Next > uint64(max(s.Conditions().Window, wire.MaxRepairSources*s.room))
	if reserve == 0 || backlog || options.Repair == reliability.RepairProtected {
		return true
	}
	used := max(len(w.b), 1) + wire.ProtectedSize
	size := min(w.size, cap(w.builder.Bytes())-reserve, max(usualProtected, used+pieceOverhead+int(min(unsent, 1<<30)/wire.MaxRepairSources)+1))
	if size-used < leastProtected {
		return len(w.b) == 0 // no packet would have room
	}
	// A repair symbol is as long as the longest packet of its block, so the packets are made equal.
	capacity := uint64(size - used - pieceOverhead)
	if packets := (unsent + capacity - 1) / capacity; packets > 1 && packets <= wire.MaxRepairSources {
		size = used + pieceOverhead + int((unsent+packets-1)/packets)
	}
	w.use(c.ID)
	w.b = (&wire.Item{Kind: wire.ItemProtected}).Append(w.b)
	w.size = size
	w.builder.Limit(size)
	options.Repair = reliability.RepairProtected
	return true
}
