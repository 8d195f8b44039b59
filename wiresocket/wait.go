package wiresocket

import (
	"context"

	"github.com/wiresocket-go/stack/channel"
)

// A condition is what a blocked call waits for. It is data, where a closure would allocate.
type condition struct {
	kind     conditionKind
	channel  *channel.Channel
	size     int
	progress Progress
	changes  uint64
	half     *half // of a Stream, which has its own reasons to end the wait
}

type conditionKind uint8

const (
	untilEvent conditionKind = iota
	untilRoom
	untilFlushed
	untilAnyEvent
	untilOpened
	untilAllFlushed
	untilStatus
	untilDialled
	untilFinished
)

func (w *condition) holds(c *Conn) bool {
	if w.half != nil && w.half.ready() {
		return true
	}
	switch mux := &c.core.Mux; w.kind {
	case untilEvent:
		return w.channel.Readable()
	case untilRoom:
		return w.channel.Writable(w.size) || c.draining
	case untilFlushed:
		return w.channel.Flushed(w.progress)
	case untilAnyEvent:
		return mux.Readable()
	case untilOpened:
		return mux.Acceptable()
	case untilAllFlushed:
		return mux.Flushed()
	case untilStatus:
		return c.status().changes() != w.changes || c.core.Err() != nil
	case untilDialled:
		return c.core.Connected() || c.core.Err() != nil
	default:
		return c.finished
	}
}

type waiter struct {
	condition
	signal chan struct{}
	notify func() // in place of signal, where no goroutine waits
	next   *waiter
}

// waiters are a connection's blocked calls. Each is woken only when its condition
// holds, and so once for a whole batch of packets.
type waiters struct {
	blocked *waiter
	spare   *waiter
}

func (ws *waiters) any() bool { return ws.blocked != nil }

// trim frees what is kept for the next call that blocks.
func (ws *waiters) trim() { ws.spare = nil }

func (ws *waiters) add(w *waiter) { w.next, ws.blocked = ws.blocked, w }

func (ws *waiters) wake(c *Conn) {
	for link := &ws.blocked; *link != nil; {
		switch w := *link; {
		case !w.holds(c):
			link = &w.next
		case w.notify != nil:
			*link = w.next
			w.notify()
		default:
			*link = w.next
			w.signal <- struct{}{}
		}
	}
}

// remove takes back a waiter that has given up, woken or not.
func (ws *waiters) remove(w *waiter) {
	for link := &ws.blocked; *link != nil; link = &(*link).next {
		if *link == w {
			*link = w.next
			return
		}
	}
	<-w.signal
}

// wait returns when cond holds or ctx has ended. The caller holds the lock.
func (c *Conn) wait(ctx context.Context, cond condition) error {
	err := ctx.Err()
	for err == nil && !cond.holds(c) {
		err = c.block(ctx, cond)
	}
	return err
}

// block sleeps, without the lock, until cond may hold or ctx has ended.
func (c *Conn) block(ctx context.Context, cond condition) (err error) {
	if c.corked && !c.sender.Busy() { // no event is coming, and the caller may be waiting for the answer
		c.pump(c.endpoint.now())
		return nil
	}
	ws := &c.waiters
	w := ws.spare
	if w == nil {
		w = &waiter{signal: make(chan struct{}, 1)}
	}
	ws.spare, w.condition = w.next, cond
	ws.add(w)
	c.core.Unlock()
	if done := ctx.Done(); done == nil {
		<-w.signal
	} else {
		select {
		case <-w.signal:
		case <-done:
			err = ctx.Err()
		}
	}
	if c.core.Lock(); err != nil {
		ws.remove(w)
	}
	w.next, ws.spare = ws.spare, w
	return err
}

// A token wakes one of those who wait for it, now or later.
type token chan struct{}

func newToken() token { return make(token, 1) }

func (t token) leave() {
	select {
	case t <- struct{}{}:
	default:
	}
}
