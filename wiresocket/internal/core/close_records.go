package core

import (
	"bytes"
	"container/list"
	"time"

	"github.com/wiresocket-go/stack/wire"
)

const (
	// maxCloseRecords bounds the unanswered closes that a server remembers. A client
	// whose record has been dropped is told that its name is unknown, instead of the reason.
	maxCloseRecords = 1 << 14
	// maxRecordedText bounds the text that a record keeps.
	maxRecordedText = 256
)

// closeRecords remembers why connections ended, for clients that missed the close.
// A record is removed when its close is answered, so it pushes out no other.
type closeRecords struct {
	byName map[name]*list.Element
	order  list.List // of *closeRecord, oldest first
}

type closeRecord struct {
	name   name
	reason wire.Close
	until  time.Duration
}

func (r *closeRecords) find(n name) (wire.Close, bool) {
	e, ok := r.byName[n]
	if !ok {
		return wire.Close{}, false
	}
	return e.Value.(*closeRecord).reason, true
}

func (r *closeRecords) add(n name, reason wire.Close, until time.Duration) {
	r.remove(n)
	if r.byName == nil {
		r.byName = make(map[name]*list.Element)
	}
	reason.Text = bytes.Clone(cutText(reason.Text, maxRecordedText))
	r.byName[n] = r.order.PushBack(&closeRecord{n, reason, until})
}

func (r *closeRecords) remove(n name) {
	e, ok := r.byName[n]
	if !ok {
		return
	}
	r.order.Remove(e)
	delete(r.byName, n)
	if len(r.byName) == 0 {
		r.byName = nil // a map never shrinks
	}
}

// sweep removes the records that have expired or exceed the bound, and returns when
// the next expires.
func (r *closeRecords) sweep(now time.Duration) time.Duration {
	for r.order.Len() > 0 {
		oldest := r.order.Front().Value.(*closeRecord)
		if oldest.until > now && r.order.Len() <= maxCloseRecords {
			return oldest.until
		}
		r.remove(oldest.name)
	}
	return Never
}

// recordClose keeps the reason for which c ends, for the resume period.
func (s *Server) recordClose(now time.Duration, c *Conn, reason wire.Close) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.names[c.name()] != c {
		return
	}
	c.member.closeRecorded = true
	s.closeRecords.add(c.name(), reason, after(now, s.cfg.ResumePeriod))
	s.driver.SweepAt(s.closeRecords.sweep(now))
}

// forgetClose drops the record of a close that the client has answered.
func (s *Server) forgetClose(c *Conn) {
	if !c.member.closeRecorded {
		return
	}
	c.member.closeRecorded = false
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closeRecords.remove(c.name())
}

// answerWait is how long a connection that has finished keeps its keys, so that the
// answer to its last close can still remove its record (RFC 9000 §10.2).
const answerWait = 2 * time.Second

// A finishedConn is a connection that keeps its keys for answerWait.
type finishedConn struct {
	conn  *Conn
	until time.Duration
}

// awaitAnswer has Sweep drop c's keys later. It reports false if too many wait already.
func (s *Server) awaitAnswer(now time.Duration, c *Conn) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.finished) >= maxCloseRecords && s.finished[0].until > now || s.endpoint.server.Load() != s {
		return false
	}
	s.finished = append(s.finished, finishedConn{c, now + answerWait})
	s.driver.SweepAt(s.finished[0].until)
	return true
}

// dropFinished drops the keys whose wait has ended by now, and returns when the next ends.
func (s *Server) dropFinished(now time.Duration) time.Duration {
	for {
		c, next := s.nextFinished(now)
		if c == nil {
			return next
		}
		c.Lock()
		c.unlink()
		c.Unlock()
	}
}

func (s *Server) nextFinished(now time.Duration) (due *Conn, next time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.finished) == 0 {
		s.finished = nil
		return nil, Never
	}
	first := s.finished[0]
	if first.until > now {
		return nil, first.until
	}
	s.finished[0] = finishedConn{}
	s.finished = s.finished[1:]
	return first.conn, now
}
