package channel

import (
	"time"

	"github.com/wiresocket-go/stack/reliability"
)

// Lanes compete for two pools: our own buffer, in Send, and in the extended profile
// the peer's, in admit. The same rules govern both.
//
//   - A lane may always fill its reserve.
//   - A lane that holds more than its reserve must leave a share of the pool free.
//     Any other must leave only a margin.
//   - Of the other lanes that wait, one is first, by priority and then by turn. Lanes
//     of no higher priority must leave what it needs, so that this comes free in the end.
//   - A lane is not first if stalled lanes hold what it needs, since the rest
//     would then wait for a reader that may never come.

// share returns how much of a pool a lane must leave free if it is to hold own bytes.
// That grows with own, so that a lane with a short backlog gets room before one with a long one.
func share(pool, own uint64) uint64 { return pool/4 + own/4 }

// margin returns how much of a pool one event of this size must leave free. So however many
// lanes each hold one unread event, smaller events still pass. The largest leave none, since they must fit.
func margin(pool, size uint64) uint64 {
	if size > pool/2 {
		return 0
	}
	return min(size, pool/16)
}

const (
	// stallAfter, and two round trips, is how long flow control must stop a lane for it to be stalled.
	stallAfter = time.Second
	// reviewInterval is how often a lane that yields to another looks whether it still must.
	reviewInterval = 100 * time.Millisecond
)

// contention is the state that only a busy Mux needs.
type contention struct {
	senders  set // have been refused by Send
	starved  set // wait for the peer's pool
	needy    set // do so with no more than their reserve in use
	turns    uint64
	reviewAt time.Duration

	// The results of survey.
	surveyed     bool
	stalled      set
	stalledQueue uint64 // the bytes that those lanes hold of our buffer
	firstSender  *lane
	firstNeedy   *lane

	interleaved []*lane      // may have a frame going out in fragments
	givenUp     ring[record] // of pieces in packets that were reported lost, by ascending number
}

// waiting is a lane's part of contention.
type waiting struct {
	request request

	need     uint64 // of the peer's pool, for the next event
	needTurn uint64

	progress uint64        // as last seen while flow control stopped the lane
	movedAt  time.Duration // when that was new
}

func (m *Mux) contention() *contention {
	if m.busy == nil {
		m.busy = &contention{reviewAt: reliability.Never}
	}
	return m.busy
}

func (l *lane) waiting() *waiting {
	if l.wait == nil {
		l.wait = &waiting{movedAt: l.mux.now}
	}
	return l.wait
}

func (c *contention) nextTurn() uint64 {
	c.turns++
	return c.turns
}

// reviewSoon sets the timer for a lane that has yielded to another. No packet
// announces that the other has given up, or that a third has stalled.
func (m *Mux) reviewSoon() { m.busy.reviewAt = min(m.busy.reviewAt, m.now+reviewInterval) }

func (m *Mux) review() {
	m.busy.surveyed = false
	if m.now >= m.busy.reviewAt {
		m.busy.reviewAt = reliability.Never
		m.wakeStarved()
	}
}

// survey finds the stalled lanes, and the first in line for each pool. The results
// hold until the next Advance, or until a line changes.
func (m *Mux) survey() *contention {
	c := m.busy
	if c.surveyed {
		return c
	}
	c.surveyed = true
	c.stalled, c.stalledQueue = set{}, 0
	var stalledClaims uint64
	for _, l := range m.lanes {
		if l.stalled() {
			c.stalled.add(l.id)
			c.stalledQueue += l.queued()
			stalledClaims += l.out.claimed
		}
	}

	c.firstSender, c.firstNeedy = nil, nil
	for id := range c.senders.all() {
		l := m.lane(id)
		r := l.request()
		if r == nil {
			c.senders.remove(id)
			continue
		}
		if !r.granted && l.queued() > m.limits.reserve() || !c.canServe(l) {
			continue
		}
		if first := c.firstSender; first == nil || l.precedes(first, r.turn < first.wait.request.turn) {
			c.firstSender = l
		}
	}
	for id := range c.needy.all() {
		l := m.lane(id)
		if stalledClaims+l.wait.need > m.link.Peer.pool() {
			continue
		}
		if first := c.firstNeedy; first == nil || l.precedes(first, l.wait.needTurn < first.wait.needTurn) {
			c.firstNeedy = l
		}
	}
	return c
}

// precedes reports whether l goes before other. Between equals in priority, earlier decides.
func (l *lane) precedes(other *lane, earlier bool) bool {
	return l.priority > other.priority || l.priority == other.priority && earlier
}

// stalled reports whether what the lane holds has waited for the peer's reader for a while.
func (l *lane) stalled() bool {
	m, out := l.mux, &l.out
	stopped := l.peerWindow() == 0
	if m.link.Extended {
		stopped = out.admitted == out.stream.head
	}
	if !stopped || out.stream.size() == 0 && out.claimed == 0 {
		return false
	}
	w := l.waiting()
	if progress := out.stream.head + out.read; progress != w.progress {
		w.progress, w.movedAt = progress, m.now
	}
	return m.now-w.movedAt >= stallAfter+2*m.path.RTT
}

// trimContention gives up that state if nothing waits.
func (m *Mux) trimContention() {
	if m.busy == nil {
		return
	}
	c := m.survey()
	m.dropMended()
	c.givenUp.trim()
	m.pruneInterleaved()
	if !c.senders.empty() || !c.starved.empty() || !c.needy.empty() || len(c.interleaved) > 0 || c.givenUp.n > 0 {
		return
	}
	m.busy = nil
	for _, l := range m.lanes {
		l.wait = nil
	}
}
