package wiresocket

import (
	"container/heap"
	"sync"
	"time"

	"github.com/wiresocket-go/stack/wiresocket/internal/core"
)

// farAway is the wait from which a deadline goes to the agenda. The runtime scans
// all its timers when one has been moved forward, so it must not hold one for
// every idle connection.
const farAway = time.Second

// arm sees to it that the core runs by its deadline. A deadline that moves later,
// as most do with each packet, costs nothing until the timer fires early once.
func (c *Conn) arm() {
	at := c.core.Deadline()
	if c.corked {
		at = min(at, c.latest+corkDelay)
	}
	if at >= min(c.armed, c.parked) {
		return
	}
	switch wait := at - c.endpoint.now(); {
	case wait >= farAway:
		c.parked = at
		c.endpoint.agenda.set(c, at)
	case c.timer == nil:
		c.armed, c.timer = at, time.AfterFunc(wait, c.onTimer)
	default:
		c.armed = at
		c.timer.Reset(wait)
	}
}

func (c *Conn) onTimer() {
	c.core.Lock()
	defer c.core.Unlock()
	if c.armed = core.Never; c.sending {
		c.again = true
		return
	}
	c.sending = true
	c.drain(c.endpoint.now(), -1, nil)
}

func (c *Conn) onAgenda() {
	c.core.Lock()
	defer c.core.Unlock()
	if c.parked = core.Never; c.armed == core.Never {
		c.timer, c.waiters.spare = nil, nil // most likely it is idle
	}
	if c.dialled && !c.ownsEndpoint && c.core.Status().Interrupted {
		c.handOver() // it may be about to do Diffie-Hellman
	} else {
		c.pump(c.endpoint.now())
	}
}

// An agenda holds the far deadlines of an Endpoint's connections, under one timer.
// Its lock is taken after a connection's.
type agenda struct {
	mu    sync.Mutex
	queue appointments
	timer *time.Timer
}

type appointment struct {
	at   time.Duration
	conn *Conn
}

// set gives c its one appointment.
func (a *agenda) set(c *Conn, at time.Duration) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if c.place == 0 {
		heap.Push(&a.queue, appointment{at, c})
	} else {
		a.queue[c.place-1].at = at
		heap.Fix(&a.queue, c.place-1)
	}
	if c.place == 1 {
		a.wake(at - c.endpoint.now())
	}
}

func (a *agenda) remove(c *Conn) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if c.place == 0 {
		return
	}
	if heap.Remove(&a.queue, c.place-1); len(a.queue) == 0 {
		a.queue = nil
		a.timer.Stop()
	}
}

func (a *agenda) wake(wait time.Duration) {
	if a.timer == nil {
		a.timer = time.AfterFunc(wait, a.run)
	} else {
		a.timer.Reset(wait)
	}
}

func (a *agenda) run() {
	for c := a.next(); c != nil; c = a.next() {
		c.onAgenda()
	}
}

// next removes and returns a connection that is due, or sets the timer for one.
func (a *agenda) next() *Conn {
	a.mu.Lock()
	defer a.mu.Unlock()
	if len(a.queue) == 0 {
		return nil
	}
	first := a.queue[0]
	if wait := first.at - first.conn.endpoint.now(); wait > 0 {
		a.wake(wait)
		return nil
	}
	heap.Pop(&a.queue)
	return first.conn
}

// appointments is a [heap.Interface] that keeps each connection's place up to date.
type appointments []appointment

func (q *appointments) Len() int           { return len(*q) }
func (q *appointments) Less(i, j int) bool { return (*q)[i].at < (*q)[j].at }

func (q *appointments) Swap(i, j int) {
	s := *q
	s[i], s[j] = s[j], s[i]
	s[i].conn.place, s[j].conn.place = i+1, j+1
}

func (q *appointments) Push(x any) {
	*q = append(*q, x.(appointment))
	(*q)[len(*q)-1].conn.place = len(*q)
}

func (q *appointments) Pop() any {
	last := &(*q)[len(*q)-1]
	last.conn.place, last.conn = 0, nil
	*q = (*q)[:len(*q)-1]
	return nil // the callers have what they need
}
