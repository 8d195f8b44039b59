package channel

import (
	"fmt"

	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// An inbox is the receiving half of a lane.
type inbox struct {
	// stream holds reliable events and close events: whole ones up to its tail,
	// and parts of later ones from there up to end.
	stream queue
	end    uint64
	origin uint64               // the offset at which the present link began
	seq    reliability.Receiver // of frames (v1), or of bytes since origin

	loose   queue  // unreliable events
	barrier uint64 // in loose: the first event after the first unread close

	closes   int32 // whole, unread close events
	skipping int32 // openings that we have closed and the peer has not

	credit  reliability.Credit
	limit   uint64 // the peer may begin no event at or beyond this offset
	told    uint64 // the head of stream when the credit was last stated
	claimed uint64 // this lane's part of Mux.claimedIn
}

// looseLimit bounds the unread unreliable events of a channel, in bytes.
const looseLimit = 4 << 20

func (in *inbox) start(first uint64, limits *Limits) {
	in.origin, in.told = in.stream.tail, in.stream.head
	in.seq = reliability.Receiver{}
	if in.seq.Reset(first); first == 1 {
		in.seq.Horizon = horizon
	}
	in.credit = reliability.NewCredit(uint64(limits.FirstCredit), uint64(limits.MaxCredit))
	in.limit = in.origin + uint64(limits.FirstCredit)
}

func (in *inbox) dropIncomplete() {
	in.end = in.stream.tail
	in.stream.truncate(in.end)
	in.stream.release(in.stream.head, in.end)
}

func (l *lane) hasInput() bool { return l.in.stream.size() > 0 || l.in.loose.size() > 0 }

func (l *lane) announce() {
	if l.mux.readable.add(l.id); l.handle == nil {
		l.mux.opened.add(l.id)
	}
}

// take removes the next event, which must exist. Unreliable events go first:
// if a peer sends both kinds, those are the older.
func (l *lane) take(dst []byte) wire.Event {
	in := &l.in
	if in.loose.size() > 0 && (in.closes == 0 || in.loose.head < in.barrier) {
		e, next := in.loose.peek(dst)
		in.loose.advance(next)
		l.mux.stats.EventsReceived++
		return e
	}
	e, next := in.stream.peek(dst)
	switch l.pass(e.Type, next); {
	case e.Type != wire.CloseEvent:
		l.mux.stats.EventsReceived++
	case len(e.Payload) == len(dst):
		l.detach(ErrClosedByPeer)
	case l.mux.err != nil || l.mux.started && next > in.origin: // not if it is of a link before a reset
		l.handle.eof = true
	}
	return e
}

// closeSize is the size of a close event that ends both directions.
const closeSize = 3

// pass removes the first event of the stream, of this type and end.
func (l *lane) pass(typ uint8, next uint64) {
	if in := &l.in; typ == wire.CloseEvent && next-in.stream.head == closeSize {
		in.closes--
		in.barrier = in.loose.tail
	}
	l.consume(next)
}

// consume frees the stream up to off, and sees to it that the peer hears of that.
func (l *lane) consume(off uint64) {
	in, m := &l.in, l.mux
	m.stats.BytesRead += off - in.stream.head
	in.stream.head = off
	in.stream.release(off, in.end)
	// Half a reserve can go unstated: the peer charges that to no pool.
	if unstated := off - in.told; unstated >= m.limits.reserve()/2 || l.creditRunsLow() {
		if !m.freed.has(l.id) || l.creditRunsLow() {
			m.eager = true
		}
		m.freed.add(l.id)
	}
}

func (l *lane) discardInput() {
	l.mux.stats.EventsDropped += l.in.loose.clear()
	l.in.closes = 0
	l.consume(l.in.stream.tail)
}

// scan moves the stream's tail over the events that are whole below end.
func (l *lane) scan(end uint64) error {
	in, s := &l.in, &l.in.stream
	for s.tail < end {
		typ, size, n := s.header(s.tail, end)
		switch {
		case n < 0:
			return fmt.Errorf("%w: no event starts at offset %d of channel %d", ErrViolation, s.tail-in.origin, l.id)
		case typ == wire.CloseEvent && size > len(halfClose):
			return fmt.Errorf("%w: a close of %d bytes on channel %d", ErrViolation, size, l.id)
		case size > l.mux.limits.MaxEventSize:
			return l.tooLarge(size)
		}
		next := s.tail + uint64(n+size)
		if n == 0 || next > end {
			break
		}
		s.tail = next
		closing := typ == wire.CloseEvent && size == 0
		if in.skipping > 0 {
			if l.consume(next); closing {
				in.skipping--
			}
		} else if closing {
			l.closedByPeer()
		}
	}
	if s.size() > 0 {
		l.announce()
	}
	return nil
}

func (l *lane) tooLarge(size int) error {
	return fmt.Errorf("%w: the peer sent %d bytes on channel %d, and the limit is %d", ErrEventTooLarge, size, l.id, l.mux.limits.MaxEventSize)
}

// closedByPeer handles the arrival of a close event, ahead of its being read.
func (l *lane) closedByPeer() {
	if l.in.closes++; l.in.closes == 1 {
		l.in.barrier = l.in.loose.tail
	}
	if l.mux.link.Extended {
		l.pushClose(nil)
	}
}

// keepsLoose makes a place for unreliable events of this size, and reports whether it
// could. Older ones give way, since a reader that has paused wants the latest.
func (l *lane) keepsLoose(size int) bool {
	in, m := &l.in, l.mux
	// One barrier keeps two openings apart, and no more.
	if in.skipping > 0 || in.closes >= 2 || l.retired != nil {
		return false
	}
	if size > m.Spare() && size > m.limits.Buffer-m.heldReliable() {
		return false
	}
	limit := uint64(looseLimit)
	if m.squeezed {
		limit = max(m.limits.reserve(), 1)
	}
	for in.loose.size() >= limit {
		l.dropOldest()
	}
	m.MakeRoom(size)
	return true
}

// dropOldest drops the first unreliable event, which must exist.
func (l *lane) dropOldest() {
	in := &l.in
	_, next := in.loose.skip(in.loose.head, in.loose.tail)
	in.loose.advance(next)
	in.barrier = max(in.barrier, next)
	l.mux.stats.EventsDropped++
}
