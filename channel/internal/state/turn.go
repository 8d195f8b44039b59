package state

import (
	"time"

	"github.com/wiresocket-go/stack/reliability"
)

// On a fast path, a channel that is picked among several keeps its turn for some packets. That
// spares each packet a look at all channels, and lets the peer finish one event while it is in the cache.
const (
	turnTime = 100 * time.Microsecond // of the path's rate
	maxTurn  = 64 << 10
)

// A turn ends early if a channel of a higher priority may have something to send.
type turn struct {
	channel *Channel
	end     uint64 // its Served
	size    uint32 // of the latest turn, in bytes
}

// pickInTurn is [Set.Pick], but stays with the last channel while its turn lasts. Beside a
// rival that has data, turns are a packet long, as the rival's are.
func (s *Set) pickInTurn(b *reliability.Builder, rival *Rival) *Channel {
	if len(s.Active) < 2 || rival != nil && rival.Ready || !b.Allows(reliability.ClassWindowed) {
		return s.Pick(b)
	}
	t := &s.contention().turn
	if c := t.channel; c != nil && c.Served < t.end && b.Allows(c.class()) && !c.waitsForSlot() {
		return c
	}
	t.channel = s.Pick(b)
	c := t.channel
	if c == nil {
		return nil
	}
	t.size = uint32(min(s.Conditions().Rate/int64(time.Second/turnTime), maxTurn))
	more := uint64(max(int(t.size)-s.room, 0))
	if more > 0 && c.unsent() <= 2*uint64(t.size) { // so that the peer is left with no part of an event
		more = c.unsent() + uint64(s.room)
	}
	t.end = c.Served + more*c.byteCost()
	return c
}

// endTurnBelow ends the turn of a channel whose priority is lower than this.
func (s *Set) endTurnBelow(priority int) {
	if b := s.busy; b != nil && b.turn.channel != nil && b.turn.channel.priority < priority {
		b.turn.channel = nil
	}
}

// longestTurn returns about the most bytes that a channel sends before its equals may.
func (s *Set) longestTurn() uint64 {
	if s.busy == nil {
		return uint64(s.room)
	}
	return max(uint64(s.room), uint64(s.busy.turn.size))
}
