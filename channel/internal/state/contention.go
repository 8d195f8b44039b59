package state

import (
	"time"

	"github.com/wiresocket-go/stack/reliability"
)

// Channels compete for two pools: our own buffer, in Send, and in the extended profile
// the peer's, in admit. The same rules govern both.
//
//   - A channel may always fill its reserve.
//   - A channel that holds more than its reserve must leave a share of the pool free.
//     Any other must leave only a margin. The share is larger if nobody seems to read the channel.
//   - Of the other channels that wait, one is first, by priority and then by turn. Channels
//     of no higher priority must leave what it needs, so that this comes free in the end.
//   - A channel is not first if stalled channels hold what it needs, since the rest
//     would then wait for a reader that may never come.

// Share returns how much of a pool a channel must leave free if it is to hold own bytes.
// That grows with own, so that a channel with a short backlog gets room before one with a long one.
func Share(pool, own uint64) uint64 { return pool/4 + own/4 }

// UnreadShare is [Share] for a channel that shows no sign of being read. Each further such
// channel takes one event beyond it, so it is larger.
func UnreadShare(pool uint64) uint64 { return pool / 2 }

// Margin returns how much of a pool one event of this size must leave free. So however many
// channels each hold one unread event, smaller events still pass. The largest leave none, since they must fit.
func Margin(pool, size uint64) uint64 {
	if size > pool/2 {
		return 0
	}
	return min(size, pool/16)
}

const (
	// stallAfter, and two round trips, is how long flow control must stop a channel for it to be stalled.
	stallAfter = time.Second
	// reviewInterval is how often a channel that yields to another looks whether it still must.
	reviewInterval = 100 * time.Millisecond
)

// contention is the state that only a busy Set needs.
type contention struct {
	senders       IDSet // have been refused by Send
	starved       IDSet // wait for the peer's pool
	creditWaiters IDSet // do so with no more than their reserve in use
	turns         uint64
	reviewAt      time.Duration
	largestAsked  uint64 // no request of the senders is larger

	creditAmple bool // no channel has run low on credit since grantCredit looked at all

	turn  turn
	moved IDSet // see TakeMoved

	// The results of survey.
	surveyed          bool
	stalled           IDSet
	stalledQueue      uint64 // the bytes that those channels hold of our buffer
	firstSender       *Channel
	firstCreditWaiter *Channel

	interleaved []*Channel // may have a frame going out in fragments
	latest      *Fragments // the frame of the latest fragment

	realTime *realTime // made on first use, and then kept
}

// waiting is a channel's part of contention.
type waiting struct {
	request request

	need     uint64 // of the peer's pool, for the next event
	needTurn uint64

	progress uint64        // as last seen while flow control stopped the channel
	movedAt  time.Duration // when that was new
}

func (s *Set) contention() *contention {
	if s.busy == nil {
		s.busy = &contention{reviewAt: reliability.Never, moved: allIDs}
	}
	return s.busy
}

func (c *Channel) waiting() *waiting {
	if c.wait == nil {
		c.wait = &waiting{movedAt: c.set.Now}
	}
	return c.wait
}

func (b *contention) nextTurn() uint64 {
	b.turns++
	return b.turns
}

// reviewSoon sets the timer for a channel that has yielded to another. No packet
// announces that the other has given up, or that a third has stalled.
func (s *Set) reviewSoon() { s.busy.reviewAt = min(s.busy.reviewAt, s.Now+reviewInterval) }

func (s *Set) review() {
	s.busy.surveyed = false
	if rt := s.busy.realTime; rt != nil {
		s.runRealTime(rt)
	}
	if s.Now >= s.busy.reviewAt {
		s.busy.reviewAt = reliability.Never
		s.wakeStarved()
	}
}

// survey finds the stalled channels, and the first in line for each pool. The results
// hold until the next Advance, or until a line changes.
func (s *Set) survey() *contention {
	b := s.busy
	if b.surveyed {
		return b
	}
	b.surveyed = true
	b.stalled = IDSet{}
	b.stalledQueue = 0
	var stalledClaims uint64
	for _, c := range s.Channels.All() {
		if c.stalled() {
			b.stalled.Add(c.ID)
			b.stalledQueue += c.queued()
			stalledClaims += c.Out.claimed
		}
	}

	b.firstSender = nil
	b.firstCreditWaiter = nil
	for id := range b.senders.All() {
		c := s.Channel(id)
		r := c.request()
		if r == nil {
			b.senders.Remove(id)
			continue
		}
		if !r.granted && c.queued() > s.Limits.Reserve() || !b.canServe(c) {
			continue
		}
		if first := b.firstSender; first == nil || c.precedes(first, r.turn < first.wait.request.turn) {
			b.firstSender = c
		}
	}
	for id := range b.creditWaiters.All() {
		c := s.Channel(id)
		if stalledClaims+c.wait.need > s.peer.Pool() {
			continue
		}
		if first := b.firstCreditWaiter; first == nil || c.precedes(first, c.wait.needTurn < first.wait.needTurn) {
			b.firstCreditWaiter = c
		}
	}
	return b
}

// precedes reports whether c goes before other. Between equals in priority, earlier decides.
func (c *Channel) precedes(other *Channel, earlier bool) bool {
	return c.priority > other.priority || c.priority == other.priority && earlier
}

// stalled reports whether what the channel holds has waited for the peer's reader for a while.
func (c *Channel) stalled() bool {
	s, out := c.set, &c.Out
	if out.Stream.Size() == 0 && out.claimed == 0 || !s.Profile.FlowBlocked(c) {
		return false
	}
	w := c.waiting()
	if progress := out.Stream.Head + out.read; progress != w.progress {
		w.progress = progress
		w.movedAt = s.Now
	}
	return s.Now-w.movedAt >= stallAfter+2*s.Conditions().RTT
}

// trimContention gives up that state if nothing waits.
func (s *Set) trimContention() {
	if s.busy == nil {
		return
	}
	b := s.survey()
	s.pruneInterleaved()
	if !b.senders.Empty() || !b.starved.Empty() || !b.creditWaiters.Empty() || len(b.interleaved) > 0 || b.realTime != nil {
		return
	}
	s.busy = nil
	for _, c := range s.Channels.All() {
		c.wait = nil
	}
}
