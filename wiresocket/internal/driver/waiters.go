package driver

import (
	"slices"
	"sort"
	"time"

	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

// A Watcher waits for a connection with no goroutine. See [Conn.Watch].
type Watcher struct {
	// Notify is called with the connection's lock held.
	Notify func()

	condition condition
	next      *Watcher
}

// Watch has w notified once, as soon as an event can be read or the status differs from
// last. That may be during the call. Until then, w must not be given to Watch again.
func (c *Conn) Watch(w *Watcher, last core.Status) {
	c.watch(w, condition{kind: untilNotice, status: statusVersion(last)})
}

// WatchStreams is [Conn.Watch] for a stream to accept, or for the connection to have ended
// and to have no stream in use.
func (c *Conn) WatchStreams(w *Watcher) { c.watch(w, condition{kind: untilStreamOrEnd}) }

func (c *Conn) watch(w *Watcher, cond condition) {
	w.condition = cond
	if w.condition.holds(c) {
		w.Notify()
		return
	}
	w.next = c.waiters.watchers
	c.waiters.watchers = w
}

// Wake wakes the blocked calls that can go on.
func (c *Conn) Wake() { c.waiters.wake(c) }

// A blockedCall is a goroutine that waits for a condition.
type blockedCall struct {
	condition
	overtaken int // see outOfTurn
}

// A callQueue holds the blocked calls whose conditions have one kind, channel and Interrupter.
// None of them can go on before the first, so only that is ever looked at.
type callQueue struct {
	drive.WaitQueue[blockedCall]
	rank  int32
	calls int32
}

// rankOf orders queues by their channel, after those of the whole connection.
func rankOf(ch *channel.Channel) int32 {
	if ch == nil {
		return 0
	}
	return rankOfID(ch.ID())
}

func rankOfID(id uint8) int32 { return 1 + int32(id) }

// callQueues has those in use sorted by rank, and keeps empty ones beyond its length.
type callQueues []*callQueue

// ranked returns the range of the queues that have this rank.
func (qs callQueues) ranked(rank int32) (from, to int) {
	from = sort.Search(len(qs), func(i int) bool { return qs[i].rank >= rank })
	to = from
	for to < len(qs) && qs[to].rank == rank {
		to++
	}
	return from, to
}

// wake wakes the first call of each queue, if it can go on.
func (qs callQueues) wake(c *Conn) {
	for _, q := range qs {
		if first, woken := q.First(); !woken && first.holds(c) {
			q.WakeFirst()
		}
	}
}

// wakeRank is wake for the queues of one rank.
func (qs callQueues) wakeRank(c *Conn, rank int32) {
	from, to := qs.ranked(rank)
	qs[from:to].wake(c)
}

// waiters are a connection's blocked calls. Each is woken only when its condition
// holds, and so once for a whole batch of packets. The cost of that does not depend on
// how many calls there are.
type waiters struct {
	watchers *Watcher      // an Inbox has one here
	blocked  *blockedCalls // made on first use
}

// blockedCalls is what a connection keeps for the calls that block.
type blockedCalls struct {
	queues     callQueues
	spareWaits []*streamWaits

	scannedAt time.Duration // when a Pull last looked at all queues
	skipped   bool          // a later one has not
}

// With more than manyQueues, a Pull looks at all of them only once in scanInterval. In between it
// looks at those of the channels whose data has moved, which are nearly always the only ones to wake.
const (
	manyQueues   = 16
	scanInterval = time.Millisecond
)

func (ws *waiters) needBlocked() *blockedCalls {
	if ws.blocked == nil {
		ws.blocked = new(blockedCalls)
	}
	return ws.blocked
}

func (ws *waiters) queues() callQueues {
	if ws.blocked == nil {
		return nil
	}
	return ws.blocked.queues
}

func (ws *waiters) any() bool { return ws.watchers != nil || len(ws.queues()) > 0 }

func (ws *waiters) wake(c *Conn) {
	ws.queues().wake(c)
	ws.wakeOthers(c)
}

// wakeMoved is wake at a cost that does not grow with the number of channels. It is for the end of
// a Pull, or for when one is going to follow.
func (ws *waiters) wakeMoved(c *Conn, now time.Duration) {
	b := ws.blocked
	if b == nil {
		ws.wakeOthers(c)
		return
	}
	b.skipped = len(b.queues) > manyQueues && now < b.scannedAt+scanInterval && c.Core.Err() == nil && !c.draining
	if b.skipped {
		b.queues.wakeRank(c, rankOf(nil))
		for id := range c.Core.Channels.Moved() {
			b.queues.wakeRank(c, rankOfID(id))
		}
	} else {
		b.scannedAt = now
		b.queues.wake(c)
	}
	ws.wakeOthers(c)
}

// deadline returns when a Pull has to look at the queues that the last one skipped.
func (ws *waiters) deadline() time.Duration {
	if ws.blocked == nil || !ws.blocked.skipped {
		return core.Never
	}
	return ws.blocked.scannedAt + scanInterval
}

// wakeOthers wakes the calls of streams, and the watchers.
func (ws *waiters) wakeOthers(c *Conn) {
	if streams := c.Core.Channels.Streams(); streams != nil {
		streams.Notify()
	}
	ws.notify(c)
}

// wakeChannel is wake after a change that concerns no channel but ch.
func (ws *waiters) wakeChannel(c *Conn, ch *channel.Channel) {
	ws.queues().wakeRank(c, rankOf(nil))
	ws.queues().wakeRank(c, rankOf(ch))
	ws.notify(c)
}

func (ws *waiters) notify(c *Conn) {
	for link := &ws.watchers; *link != nil; {
		if w := *link; w.condition.holds(c) {
			*link = w.next
			w.Notify()
		} else {
			link = &w.next
		}
	}
}

// find returns the queue for cond, or nil if no call is blocked in it.
func (ws *waiters) find(cond *condition) *callQueue {
	qs := ws.queues()
	from, to := qs.ranked(rankOf(cond.channel))
	for _, q := range qs[from:to] {
		if first, _ := q.First(); first.kind == cond.kind && first.channel == cond.channel && first.interrupter == cond.interrupter {
			return q
		}
	}
	return nil
}

// open returns the queue for cond, which the caller must join before it releases the lock.
func (ws *waiters) open(cond *condition) *callQueue {
	q := ws.find(cond)
	if q != nil {
		return q
	}
	qs := ws.needBlocked().queues
	if len(qs) < cap(qs) {
		q = qs[:len(qs)+1][len(qs)]
	}
	if q == nil {
		q = new(callQueue)
	}
	q.rank = rankOf(cond.channel)
	_, at := qs.ranked(q.rank)
	ws.blocked.queues = slices.Insert(qs, at, q)
	return q
}

// close takes q, which is empty, out of use.
func (ws *waiters) close(q *callQueue) {
	qs := ws.blocked.queues
	from, _ := qs.ranked(q.rank)
	at := from + slices.Index(qs[from:], q)
	copy(qs[at:], qs[at+1:])
	qs[len(qs)-1] = q
	ws.blocked.queues = qs[:len(qs)-1]
}

// trim frees what is kept for the next calls that block.
func (ws *waiters) trim() {
	qs := ws.queues()
	if len(qs) == 0 {
		ws.blocked = nil
		return
	}
	ws.blocked.spareWaits = nil
	clear(qs[len(qs):cap(qs)])
	for _, q := range qs {
		q.Trim()
	}
}
