package channel

import (
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// Receipt says what a v1 frame meant for the link.
type Receipt struct {
	Acked     []reliability.Range // numbers of tracked packets that have arrived
	Proven    uint64              // one past the highest of those whose frame was sent only once
	Data      bool                // it held events
	Sequenced bool                // an ACK is now owed
	Urgent    bool                // and should not wait: there is a gap, a duplicate or a close
}

// ReceiveFrame takes in a v1 frame, appending to acked for [Receipt.Acked]. A
// frame that gives [wire.ErrMalformed] has changed nothing. After
// [ErrEventTooLarge] the link cannot go on.
func (m *Mux) ReceiveFrame(b []byte, acked []reliability.Range) (Receipt, error) {
	f, err := wire.ParseFrame(b)
	r := Receipt{Acked: acked}
	if err != nil || !m.started {
		return r, err
	}
	l, size, events, closing := m.lane(f.Channel), 0, 0, false
	for e := range f.Events() {
		if len(e.Payload) > m.limits.MaxEventSize {
			return r, l.tooLarge(len(e.Payload))
		}
		size += wire.EventSize(len(e.Payload))
		events++
		closing = closing || e.Type == wire.CloseEvent
	}
	if f.AckSeq != 0 {
		l.receiveAck(&f, &r)
	}
	if f.Seq != 0 && l.quiet() {
		m.stats.FramesRefused++
		return r, nil
	}
	r.Data, r.Sequenced = size > 0, f.Seq != 0
	if r.Sequenced {
		// The peer's sending is its own choice: ours stays as it is.
		r.Urgent = !l.receiveSequenced(&f, size, events) || closing
		m.owe(l, false)
	} else if size > 0 {
		l.receiveUnsequenced(&f, size)
	}
	return r, nil
}

func (l *lane) receiveUnsequenced(f *wire.Frame, size int) {
	keep := l.keepsLoose(size)
	for e := range f.Events() {
		switch {
		case e.Type == wire.CloseEvent:
			l.evict()
			keep = l.keepsLoose(size)
		case keep:
			l.in.loose.push(e)
			l.announce()
		default:
			l.mux.stats.EventsDropped++
		}
	}
}

// evict handles an unsequenced close: the peer has forgotten the channel (§10.1),
// and whatever comes next opens it anew, from sequence number 1.
func (l *lane) evict() {
	if l.retired != nil {
		return
	}
	_ = l.abandon(ErrClosedByPeer) // Flush or Close reports it
	l.dropFraming()
	l.mux.owing.remove(l.id)
	l.start()
	if l.in.closes < 2 || l.in.stream.size() < l.window() {
		l.deliver(wire.Event{Type: wire.CloseEvent})
		_ = l.scan(l.in.end) // we wrote the event, so it is valid
	}
}

// fits reports whether the next frame, of this size, has room. A lane with
// nothing unread takes a frame of any size that the connection has room for.
func (l *lane) fits(size int) bool {
	m, unread := l.mux, l.in.stream.size()
	if m.windowsShut {
		return false
	}
	if unread+uint64(size) <= m.limits.reserve() {
		return true
	}
	held := m.heldIn.bytes
	if unread == 0 && int64(held)+int64(size) > int64(l.share(size)) {
		held -= m.unusedInPages() // that alone can fill a small buffer, since each lane's reserve takes a page
	}
	// Twice the window leaves room for frames that were under way when it shut.
	return int64(held)+int64(size) <= int64(l.share(size)) && (unread < 2*l.window() || len(l.in.seq.Held()) > 0)
}

// share returns how full the lane's next frame, of this size, may make the pool.
func (l *lane) share(size int) int {
	if l.in.stream.size() > 0 {
		return l.mux.backlogShare()
	}
	pool := l.mux.limits.pool()
	return int(pool - margin(pool, uint64(size)))
}

// backlogShare is the part of the pool for frames that cannot be read at once. The
// rest keeps other lanes moving: a v1 sender cannot cut its frames to our reserve.
func (m *Mux) backlogShare() int { return int(m.limits.pool() - share(m.limits.pool(), 0)) }

// receiveSequenced keeps a frame if it can, and reports whether that was routine.
func (l *lane) receiveSequenced(f *wire.Frame, size, events int) bool {
	m, in, v := l.mux, &l.in, l.framing()
	next := in.seq.Next()
	seq := unwrap(f.Seq, next)
	if seq < next || in.seq.Has(seq) || l.retired != nil && in.skipping == 0 {
		if v.refused > 0 { // a probe: unreliable events must not keep the window shut
			m.dropLooseAbove(l.share(v.refused) - v.refused)
		}
		return false
	}
	if !l.fits(size) {
		m.dropLooseAbove(l.share(size) - size)
	}
	// Early frames get only part of the pool, so that the one they wait for has room.
	room := l.fits(size) && (seq == next ||
		m.heldEarly+size <= m.limits.Buffer/16 && m.heldIn.bytes+size <= m.backlogShare() && in.stream.size() < 2*l.window())
	if seq == next {
		if v.refused = 0; !room {
			v.refused = size
		}
	}
	if !room || !in.seq.Add(one(seq)) {
		m.stats.FramesRefused++
		return false
	}
	v.arrivals.add(size, events)
	if seq > next {
		l.holdEarly(f, seq, size)
		return false
	}

	l.deliverFrom(f, seq)
	return in.seq.Next() == next+1
}

// deliverFrom delivers the frame whose turn it is, and the early ones that follow it.
func (l *lane) deliverFrom(f *wire.Frame, seq uint64) {
	m, in, v := l.mux, &l.in, l.v1
	open := true
	for e := range f.Events() {
		if open = l.deliver(e); !open {
			break
		}
	}
	for later := seq + 1; later < in.seq.Next(); later++ {
		events := v.early[later]
		delete(v.early, later)
		m.countEarly(-earlySize(events))
		for open && len(events) > 0 {
			typ, size, n := wire.ParseEventHeader(events)
			open, events = l.deliver(wire.Event{Type: typ, Payload: events[n : n+size]}), events[n+size:]
		}
	}
	if len(v.early) == 0 {
		v.early = nil
	}
	_ = l.scan(in.end) // the events have been checked
	if !open && l.retired == nil {
		l.retired = ErrClosedByPeer
		_ = l.abandon(ErrClosedByPeer) // Flush or Close reports it
	}
}

func (l *lane) holdEarly(f *wire.Frame, seq uint64, size int) {
	events := make([]byte, 0, size)
	for e := range f.Events() {
		events = wire.AppendEvent(events, e)
	}
	if l.v1.early == nil {
		l.v1.early = make(map[uint64][]byte)
	}
	l.v1.early[seq] = events
	l.mux.countEarly(earlySize(events))
}

// deliver appends an event to the stream, and reports whether more may follow.
func (l *lane) deliver(e wire.Event) bool {
	if e.Type == wire.CloseEvent {
		e.Payload = nil // v1 has no half-close
	}
	l.in.end = l.in.stream.writeEvent(l.in.end, e)
	return e.Type != wire.CloseEvent
}
