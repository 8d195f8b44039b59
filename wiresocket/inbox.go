package wiresocket

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/wiresocket/internal/core"
	"github.com/wiresocket-go/stack/wiresocket/internal/driver"
)

// Inbox merges the arrivals, events and ends of all a listener's connections, so
// that one loop can serve thousands with no goroutine for each.
//
// It copies nothing ahead: events wait in their connections, under the usual limits
// and flow control. Connections take turns, an event each, so that a flood from one
// holds up no other. Answer with [Channel.TrySend], and a peer that stalls cannot
// stall the loop either.
//
// Several loops may share an inbox, but may then handle one connection's notices
// out of order.
type Inbox struct {
	listener *driver.Listener
	changed  driver.Notifier // the queue may not be empty, or members have left

	interruptions atomic.Bool // are reported

	mu          sync.Mutex // taken after a connection's
	first, last *member    // those that have something to tell
	members     int
	admitNext   bool // arrivals and events take turns
}

// NoticeKind says what a [Notice] is about. Later releases may add kinds.
type NoticeKind uint8

// Each connection gives one Arrived, then its events, then one Ended. After
// [Inbox.ReportInterruptions], Interrupted and Resumed come in between, by turns.
const (
	Arrived NoticeKind = iota + 1
	Received
	Ended
	Interrupted // the peer has stopped answering
	Resumed     // it answers again, and nothing was lost
)

// Notice is one item from an [Inbox].
type Notice struct {
	_ [0]func() // not comparable, so that it can gain fields of any type

	Kind NoticeKind
	Conn *Conn
	// Event is what was Received, as from [Conn.Recv].
	Event Event
	// Err is why the connection has Ended. It needs no Close then.
	Err error
}

// A member is a connection of an Inbox. It is in one place at a time: among the
// connection's watchers, in the Inbox's queue, or with a caller that reads from it.
type member struct {
	conn    *Conn
	watcher driver.Watcher
	next    *member
	told    Status // as far as notices have said
}

// Inbox returns the listener's inbox, which does nothing until it is read. It then
// accepts connections as [Listener.Accept] does, so use one or the other.
func (l *Listener) Inbox() *Inbox { return &l.inbox }

func (in *Inbox) init(l *driver.Listener) {
	in.listener = l
	in.changed = driver.NewNotifier()
}

// ReportInterruptions sets whether the inbox gives notices of the kinds [Interrupted] and
// [Resumed], which it does not at first. They follow [Conn.Status]. Interruptions that begin
// and end between two of a connection's turns are reported as one.
func (in *Inbox) ReportInterruptions(on bool) { in.interruptions.Store(on) }

// Recv waits for the next notice. An event's payload is the caller's for good. Once
// the listener has stopped and every connection has Ended, it returns [ErrClosed].
func (in *Inbox) Recv(ctx context.Context) (Notice, error) { return in.RecvInto(ctx, nil) }

// RecvInto is [Inbox.Recv] with the buffer rules of [Channel.RecvInto].
func (in *Inbox) RecvInto(ctx context.Context, buf []byte) (Notice, error) {
	for stopped := in.listener.Stopped(); ctx.Err() == nil; {
		n, err := in.TryRecv(buf)
		if !errors.Is(err, ErrWouldBlock) {
			return n, err
		}
		select {
		case <-in.changed:
		case <-in.listener.Arrived():
		case <-stopped:
			stopped = nil
		case <-ctx.Done():
		}
	}
	in.changed.Notify() // we may have taken another caller's wake-up
	return Notice{}, ctx.Err()
}

// TryRecv is [Inbox.RecvInto], but returns [ErrWouldBlock] instead of waiting.
// buf may be nil.
func (in *Inbox) TryRecv(buf []byte) (Notice, error) {
	for {
		m, arrived, err := in.take()
		switch {
		case err != nil:
			return Notice{}, err
		case arrived:
			m.conn.driver.Lock()
			m.watch()
			m.conn.driver.Unlock()
			return Notice{Kind: Arrived, Conn: m.conn}, nil
		}
		n, err := m.recv(buf, in.interruptions.Load())
		switch {
		case err == nil:
			return n, nil
		case errors.Is(err, ErrWouldBlock): // the application has read it from the connection
		default:
			m.conn.driver.Release()
			in.leave()
			return Notice{Kind: Ended, Conn: m.conn, Err: err}, nil
		}
	}
}

// take returns the member whose turn it is, which may be a new one.
func (in *Inbox) take() (m *member, arrived bool, err error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	stopped := in.listenerStopped() // looked at first, so that no arrival comes between
	in.admitNext = !in.admitNext
	if in.admitNext || in.first == nil {
		c := in.listener.TryAccept()
		if c != nil {
			return in.admit(&Conn{driver: c}), true, nil
		}
	}
	m = in.first
	switch {
	case m != nil:
		in.first = m.next
		m.next = nil
		if in.first != nil {
			in.changed.Notify() // for the next caller
		} else {
			in.last = nil
		}
		return m, false, nil
	case stopped && in.members == 0:
		in.changed.Notify()
		return nil, false, ErrClosed
	default:
		return nil, false, ErrWouldBlock
	}
}

func (in *Inbox) listenerStopped() bool {
	select {
	case <-in.listener.Stopped():
		return true
	default:
		return false
	}
}

func (in *Inbox) admit(c *Conn) *member {
	m := &member{conn: c}
	m.watcher.Notify = func() { in.enqueue(m) }
	in.members++
	if in.first != nil {
		in.changed.Notify()
	}
	return m
}

func (in *Inbox) enqueue(m *member) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.first == nil {
		in.first = m
	} else {
		in.last.next = m
	}
	in.last = m
	in.changed.Notify()
}

func (in *Inbox) leave() {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.members--
	in.changed.Notify()
}

// recv returns one notice. Unless the connection has ended, m then awaits its next turn.
func (m *member) recv(buf []byte, interruptions bool) (Notice, error) {
	m.conn.driver.Lock()
	defer m.conn.driver.Unlock()
	if !interruptions {
		m.told = m.conn.status()
	} else {
		kind, changed := m.statusChange()
		if changed {
			m.watch()
			return Notice{Kind: kind, Conn: m.conn}, nil
		}
	}
	e, err := received(m.conn.driver.TryRecvAny(buf))
	if err == nil || errors.Is(err, ErrWouldBlock) {
		m.watch()
	}
	return Notice{Kind: Received, Conn: m.conn, Event: e}, err
}

// statusChange returns the next change of status to report. An interruption follows the
// events that arrived before it, and a resumption precedes those that came after.
func (m *member) statusChange() (kind NoticeKind, changed bool) {
	status := m.conn.status()
	switch {
	case m.told.Interrupted && status.Resumes > m.told.Resumes:
		m.told.Interrupted = false
		m.told.Resumes = status.Resumes
		m.told.Interruptions = status.Resumes
		return Resumed, true
	case m.told.Interrupted || status.Interruptions == m.told.Interruptions:
		return 0, false
	case status.Interrupted && m.conn.driver.Core.Channels.Ready(channel.ToRecv):
		return 0, false
	default:
		m.told.Interrupted = true
		m.told.Interruptions++
		return Interrupted, true
	}
}

// watch has m queued as soon as it has something to tell. The caller holds its lock.
func (m *member) watch() { m.conn.driver.Watch(&m.watcher, core.Status(m.told)) }
