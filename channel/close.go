package channel

import (
	"errors"
	"fmt"
	"time"

	"github.com/wiresocket-go/stack/wire"
)

var errNeedsProfile = fmt.Errorf("a half-close or a reopening needs the extended profile: %w", errors.ErrUnsupported)

// close ends the current opening from our side. It returns the offset after the
// close event, or 0 if there is none to be acknowledged.
//
// In the extended profile each end sends exactly one close event for each
// opening, unprompted or as an answer. So both know which opening an event is of.
func (l *lane) close() (end uint64) {
	m, in := l.mux, &l.in
	if in.closes > 0 { // the peer closed first, and we have answered
		m.stats.EventsDropped += in.loose.drop(in.barrier)
		for closes := in.closes; in.closes == closes; {
			l.pass(in.stream.skip(in.stream.head, in.stream.tail))
		}
		return 0
	}
	l.discardInput()
	switch {
	case m.err != nil || l.retired != nil || !m.started && l.unsent() == 0:
		return 0
	case m.link.Extended:
		in.skipping++
	case l.reliable || in.seq.End() > 1 || l.out.seq.Next() > 1:
		// Sequenced, so that it is neither lost nor early. v1 cannot tell the
		// duplicates that may follow from a reopening, so there is none.
		in.skipping, l.retired = 1, ErrClosed
	default:
		l.out.loose.push(wire.Event{Type: wire.CloseEvent})
		l.out.evictEnd = l.out.loose.tail
		m.activate(l)
		return 0
	}
	return l.pushClose(nil)
}

func (l *lane) pushClose(payload []byte) (end uint64) {
	l.out.stream.push(wire.Event{Type: wire.CloseEvent, Payload: payload})
	l.mux.activate(l)
	l.noteCloses(1)
	l.out.closeEnd = l.out.stream.tail
	return l.out.closeEnd
}

func (l *lane) noteCloses(n int) {
	l.out.closes += int32(n)
	l.mux.closesQueued += int32(n)
}

// owesTooManyCloses reports whether the peer must acknowledge our closes before it
// sends more. Each of its own queues an answer, which cannot wait for room as Send does.
func (m *Mux) owesTooManyCloses() bool { return int(m.closesQueued) > m.limits.Buffer/16/closeSize }

// detach ends the application's Channel. What is unread is of the next opening.
func (l *lane) detach(why error) {
	if l.handle != nil {
		l.handle.end, l.handle = why, nil
	}
	if l.notice != nil && l.notice.Count == 0 {
		l.notice = nil
	}
	if l.hasInput() {
		l.announce()
	}
}

// closeQueued reports whether the stream holds a close that is not acknowledged.
func (l *lane) closeQueued() bool { return l.out.closeEnd > l.out.stream.head }

// forgetCloses makes the channel usable again, unless its close is still to go out.
func (l *lane) forgetCloses() {
	if l.closeQueued() {
		return
	}
	l.in.skipping, l.retired = 0, nil
	if c := l.handle; c != nil && l.mux.err == nil {
		c.finished = false
	}
}

// carryOver fits what was queued before the link was known to that link.
func (l *lane) carryOver() {
	m, out := l.mux, &l.out
	switch {
	case out.largest > m.MaxEventSize() || out.largest > m.maxFragmented() && out.loose.size() > 0:
		l.notify(l.abandon(ErrEventTooLarge))
	case m.link.Extended:
		l.retired = nil
		if out.loose.head < out.evictEnd { // the new peer need never hear of that opening
			m.stats.EventsDropped += out.loose.drop(out.evictEnd) - 1
		}
	case l.closeQueued() && out.stream.firstClose() != out.stream.tail-closeSize:
		l.notify(l.abandon(errNeedsProfile))
	case l.closeQueued():
		l.retired = ErrClosed
	}
	l.forgetCloses()
	// The new peer has closed nothing, so what it says to each of these is an answer.
	if l.closeQueued() {
		l.in.skipping = out.stream.countCloses()
	}
}

// countCloses returns how many events close both directions.
func (q *queue) countCloses() (n int32) {
	for off := q.head; off < q.tail; {
		typ, next := q.skip(off, q.tail)
		if typ == wire.CloseEvent && next-off == closeSize {
			n++
		}
		off = next
	}
	return n
}

// firstClose returns the offset of the first close event, or the tail.
func (q *queue) firstClose() uint64 {
	off := q.head
	for off < q.tail {
		typ, next := q.skip(off, q.tail)
		if typ == wire.CloseEvent {
			break
		}
		off = next
	}
	return off
}

// An unsequenced close makes the peer number its frames from 1 again, at a moment
// that we cannot see. A frame that crossed or overtook it would make a later one
// pass for a duplicate, which is acknowledged and dropped. So the channel neither
// sends nor takes sequenced frames until two round trips, and this, have passed.
const quietSlack = 50 * time.Millisecond

func (l *lane) quiet() bool { return l.out.loose.head < l.out.evictEnd || l.mux.now < l.quietUntil }

func (l *lane) beginQuiet() {
	m := l.mux
	l.quietUntil = m.now + 2*m.path.RTT + quietSlack
	m.probeAt = min(m.probeAt, l.quietUntil)
}
