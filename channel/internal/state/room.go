package state

import (
	"time"
)

// sendAhead is how much a channel queues before Send blocks: enough to bridge
// the application's waking at a gigabyte a second, and small enough for the cache.
const sendAhead = 512 << 10

// fullQueues is how many busy channels may each queue sendAhead. More share that much, so
// that their data is still in the cache when it leaves.
const fullQueues = 8

// requestLifetime is how long a refused caller keeps its place without asking again.
// Nothing else tells that it has given up.
const requestLifetime = time.Second

// A request is a channel's place in the line for our buffer. It stands for the largest
// payload that has been refused, since room for that is room for the others.
type request struct {
	size    uint64
	turn    uint64 // 0 if there is no request
	askedAt time.Duration
	blocked bool // a caller waits for Writable, and so for the queue to be half empty
	granted bool // there has been room, which is now kept for it
}

// request returns the channel's request, or nil if it has none or that has lapsed.
func (c *Channel) request() *request {
	if c.wait == nil {
		return nil
	}
	if r := &c.wait.request; r.turn != 0 && c.set.Now-r.askedAt < requestLifetime {
		return r
	}
	return nil
}

// queued returns how many bytes the channel holds of our buffer.
func (c *Channel) queued() uint64 {
	return c.Out.Stream.Size() + c.Out.Unreliable.Size() + c.numberedOut().size()
}

// hasRoom reports whether a payload can be queued, with ahead bytes allowed to wait.
func (c *Channel) hasRoom(size, ahead uint64) bool {
	s := c.set
	if s.busy == nil || s.busy.senders.Empty() {
		return c.hasSpace(size, ahead)
	}
	r := c.request()
	if r != nil && !r.granted && c.mayGrant(r.size) {
		r.granted = true
		s.busy.surveyed = false
	}
	switch {
	case r != nil && r.granted && size == r.size:
		return c.fitsBuffer(size, 0) && c.leavesFirst(size)
	case !c.hasSpace(size, ahead):
		return false
	case r != nil && !r.granted && (size < r.size || r.blocked) && s.survey().canServe(c):
		s.reviewSoon()
		return false // the channel's own request goes first
	default:
		return c.leavesFirst(size)
	}
}

// mayGrant reports whether the channel's request, of this size, has room now.
func (c *Channel) mayGrant(size uint64) bool {
	if c.hasSpace(size, sendAhead/2) {
		return c.leavesFirst(size)
	}
	if !c.fitsAsFirst(size) {
		return false
	}
	if first := c.set.survey().firstSender; first != nil && first != c {
		c.set.reviewSoon()
		return false
	}
	return true
}

// fitsAsFirst reports whether a payload would have room if the channel were first in line.
// That channel need not count the unused parts of pages. Those alone can fill a small
// buffer, since each channel's reserve takes a page.
func (c *Channel) fitsAsFirst(size uint64) bool {
	limits := &c.set.Limits
	return c.queued() <= limits.Reserve() && c.fitsBuffer(size, Margin(limits.Pool(), size))
}

// withMargin returns how much of our pool must be free for a channel without a backlog to queue a payload.
func (s *Set) withMargin(size uint64) uint64 { return size + Margin(s.Limits.Pool(), size) }

// hasSpace is hasRoom if nobody waits. It counts the pool in whole pages.
func (c *Channel) hasSpace(size, ahead uint64) bool {
	s := c.set
	if s.Pressure >= PressureHigh {
		ahead = s.Limits.Reserve()
	}
	if n := uint64(len(s.Active)); n > fullQueues && s.Started {
		ahead = max(ahead*fullQueues/n, min(ahead, s.Limits.Reserve()))
	}
	if c.unsent() >= ahead {
		return false
	}
	if uint64(s.HeldOut.Bytes)+size <= uint64(s.Limits.Buffer)/4 {
		return true // that leaves more than any share or margin
	}
	own, need := c.queued(), s.withMargin(size)
	if own > s.Limits.Reserve() {
		need = size + Share(s.Limits.Pool(), own)
		if uint64(s.HeldOut.Bytes)+size+UnreadShare(s.Limits.Pool()) > s.Limits.Pool() && c.seemsUnread() {
			return false
		}
	}
	return uint64(s.HeldOut.Bytes)+need <= s.Limits.Pool() || own+size <= s.Limits.Reserve()
}

// seemsUnread reports whether the channel has reliable events queued, and the peer has
// either acknowledged no more than those or stopped it by flow control.
func (c *Channel) seemsUnread() bool {
	out := &c.Out
	return out.Stream.Size() > 0 && (out.Stream.Head <= out.origin+out.Stream.Size() || c.set.Profile.FlowBlocked(c))
}

// fitsBuffer reports whether a payload fits the channel's reserve, or leaves keep bytes
// of the pool free. It counts only the bytes of events.
func (c *Channel) fitsBuffer(size, keep uint64) bool {
	s := c.set
	return s.HeldOut.queued+size+keep <= s.Limits.Pool() || c.queued()+size <= s.Limits.Reserve()
}

// leavesFirst reports whether a payload leaves the first in line what that needs, or need not.
func (c *Channel) leavesFirst(size uint64) bool {
	if largest := c.set.busy.largestAsked; c.fitsBuffer(size, 2*largest) {
		return true // whoever is first, with its margin
	}
	first := c.set.survey().firstSender
	if first == nil || c.priority > first.priority {
		return true
	}
	wanted := first.wait.request.size
	if first == c && size == wanted || c.fitsBuffer(size, c.set.withMargin(wanted)) {
		return true
	}
	c.set.reviewSoon()
	return false
}

// canServe reports whether the channel's request will get room if the others hold back.
func (b *contention) canServe(c *Channel) bool {
	s := c.set
	return s.Started && !b.stalled.Has(c.ID) && b.stalledQueue+s.withMargin(c.wait.request.size) <= s.Limits.Pool()
}

// refuse puts a payload that found no room in line, or keeps it there.
func (c *Channel) refuse(size uint64, blocked bool) {
	b, r := c.set.contention(), &c.waiting().request
	live := c.request() != nil
	if !live && size != r.size || r.turn == 0 {
		*r = request{turn: b.nextTurn()}
	}
	if !live || size > r.size {
		r.size = size
		r.granted = false
		if b.senders.Empty() {
			b.largestAsked = 0
		}
		b.largestAsked = max(b.largestAsked, size)
		b.senders.Add(c.ID)
		b.surveyed = false
		if c.fitsAsFirst(size) {
			c.set.reviewSoon() // it may be first in line, and then needs no packet to get room
		}
	}
	if size == r.size {
		r.askedAt = c.set.Now
	}
	r.blocked = r.blocked || blocked
}

// accept takes the channel out of line if a payload that has been queued is the one that waited.
func (c *Channel) accept(size uint64) {
	if w := c.wait; w != nil && w.request.turn != 0 && w.request.size == size {
		w.request = request{}
		c.set.busy.senders.Remove(c.ID)
		c.set.busy.surveyed = false
	}
}
