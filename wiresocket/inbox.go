package wiresocket

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/wiresocket/internal/core"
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
	roster        roster
	interruptions atomic.Bool // are reported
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

// Inbox returns the listener's inbox, which does nothing until it is read. It then
// accepts connections as [Listener.Accept] does, so use one or the other.
func (l *Listener) Inbox() *Inbox { return &l.inbox }

// ReportInterruptions sets whether the inbox gives notices of the kinds [Interrupted] and
// [Resumed], which it does not at first. They follow [Conn.Status]. Interruptions that begin
// and end between two of a connection's turns are reported as one.
func (in *Inbox) ReportInterruptions(on bool) { in.interruptions.Store(on) }

// Recv waits for the next notice. An event's payload is the caller's for good. Once
// the listener has stopped and every connection has Ended, it returns [ErrClosed].
func (in *Inbox) Recv(ctx context.Context) (Notice, error) { return in.RecvInto(ctx, nil) }

// RecvInto is [Inbox.Recv] with the buffer rules of [Channel.RecvInto].
func (in *Inbox) RecvInto(ctx context.Context, buf []byte) (n Notice, err error) {
	err = in.roster.until(ctx, func() (err error) {
		n, err = in.TryRecv(buf)
		return err
	})
	return n, err
}

// TryRecv is [Inbox.RecvInto], but returns [ErrWouldBlock] instead of waiting.
// buf may be nil.
func (in *Inbox) TryRecv(buf []byte) (Notice, error) {
	for {
		m, arrived, err := in.roster.take()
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
			in.roster.leave()
			return Notice{Kind: Ended, Conn: m.conn, Err: err}, nil
		}
	}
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
