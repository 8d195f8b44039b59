package channel

import "time"

// sendAhead is how much a channel queues before Send blocks: enough to bridge
// the application's waking at a gigabyte a second, and small enough for the cache.
const sendAhead = 512 << 10

// requestLifetime is how long a refused caller keeps its place without asking again.
// Nothing else tells that it has given up.
const requestLifetime = time.Second

// A request is a lane's place in the line for our buffer. It stands for the largest
// payload that has been refused, since room for that is room for the others.
type request struct {
	size    uint64
	turn    uint64 // 0 if there is no request
	askedAt time.Duration
	blocked bool // a caller waits for Writable, and so for the queue to be half empty
	granted bool // there has been room, which is now kept for it
}

// request returns the lane's request, or nil if it has none or that has lapsed.
func (l *lane) request() *request {
	if l.wait == nil {
		return nil
	}
	if r := &l.wait.request; r.turn != 0 && l.mux.now-r.askedAt < requestLifetime {
		return r
	}
	return nil
}

// queued returns how many bytes the lane holds of our buffer.
func (l *lane) queued() uint64 { return l.out.stream.size() + l.out.loose.size() }

// hasRoom reports whether a payload can be queued, with ahead bytes allowed to wait.
func (l *lane) hasRoom(size, ahead uint64) bool {
	m := l.mux
	if m.busy == nil || m.busy.senders.empty() {
		return l.hasSpace(size, ahead)
	}
	r := l.request()
	if r != nil && !r.granted && l.mayGrant(r.size) {
		r.granted = true
		m.busy.surveyed = false
	}
	switch {
	case r != nil && r.granted && size == r.size:
		return l.fitsBuffer(size, 0) && l.leavesFirst(size)
	case !l.hasSpace(size, ahead):
		return false
	case r != nil && !r.granted && (size < r.size || r.blocked) && m.survey().canServe(l):
		m.reviewSoon()
		return false // the lane's own request goes first
	default:
		return l.leavesFirst(size)
	}
}

// mayGrant reports whether the lane's request, of this size, has room now.
func (l *lane) mayGrant(size uint64) bool {
	if l.hasSpace(size, sendAhead/2) {
		return l.leavesFirst(size)
	}
	if !l.fitsAsFirst(size) {
		return false
	}
	if first := l.mux.survey().firstSender; first != nil && first != l {
		l.mux.reviewSoon()
		return false
	}
	return true
}

// fitsAsFirst reports whether a payload would have room if the lane were first in line.
// That lane need not count the unused parts of pages. Those alone can fill a small
// buffer, since each lane's reserve takes a page.
func (l *lane) fitsAsFirst(size uint64) bool {
	limits := &l.mux.limits
	return l.queued() <= limits.reserve() && l.fitsBuffer(size, margin(limits.pool(), size))
}

// withMargin returns how much of our pool must be free for a lane without a backlog to queue a payload.
func (m *Mux) withMargin(size uint64) uint64 { return size + margin(m.limits.pool(), size) }

// hasSpace is hasRoom if nobody waits. It counts the pool in whole pages.
func (l *lane) hasSpace(size, ahead uint64) bool {
	m, own := l.mux, l.queued()
	if m.squeezed {
		ahead = m.limits.reserve()
	}
	if l.unsent() >= ahead {
		return false
	}
	need := m.withMargin(size)
	if own > m.limits.reserve() {
		need = size + share(m.limits.pool(), own)
	}
	return uint64(m.heldOut.bytes)+need <= m.limits.pool() || own+size <= m.limits.reserve()
}

// fitsBuffer reports whether a payload fits the lane's reserve, or leaves keep bytes
// of the pool free. It counts only the bytes of events.
func (l *lane) fitsBuffer(size, keep uint64) bool {
	m := l.mux
	return m.heldOut.queued+size+keep <= m.limits.pool() || l.queued()+size <= m.limits.reserve()
}

// leavesFirst reports whether a payload leaves the first in line what that needs, or need not.
func (l *lane) leavesFirst(size uint64) bool {
	first := l.mux.survey().firstSender
	if first == nil || l.priority > first.priority {
		return true
	}
	wanted := first.wait.request.size
	if first == l && size == wanted || l.fitsBuffer(size, l.mux.withMargin(wanted)) {
		return true
	}
	l.mux.reviewSoon()
	return false
}

// canServe reports whether the lane's request will get room if the others hold back.
func (c *contention) canServe(l *lane) bool {
	m := l.mux
	return m.started && !c.stalled.has(l.id) && c.stalledQueue+m.withMargin(l.wait.request.size) <= m.limits.pool()
}

// refuse puts a payload that found no room in line, or keeps it there.
func (l *lane) refuse(size uint64, blocked bool) {
	c, r := l.mux.contention(), &l.waiting().request
	live := l.request() != nil
	if !live && size != r.size || r.turn == 0 {
		*r = request{turn: c.nextTurn()}
	}
	if !live || size > r.size {
		r.size, r.granted = size, false
		c.senders.add(l.id)
		c.surveyed = false
		if l.fitsAsFirst(size) {
			l.mux.reviewSoon() // it may be first in line, and then needs no packet to get room
		}
	}
	if size == r.size {
		r.askedAt = l.mux.now
	}
	r.blocked = r.blocked || blocked
}

// accept takes the lane out of line if a payload that has been queued is the one that waited.
func (l *lane) accept(size uint64) {
	if w := l.wait; w != nil && w.request.turn != 0 && w.request.size == size {
		w.request = request{}
		l.mux.busy.senders.remove(l.id)
		l.mux.busy.surveyed = false
	}
}
