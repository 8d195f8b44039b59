package channel

import (
	"fmt"
	"slices"
	"unsafe"

	"github.com/wiresocket-go/stack/wire"
)

// A lane is all the state of one channel id. It outlives the [Channel]s that
// open and close on it.
type lane struct {
	mux    *Mux
	handle *Channel // the current opening, if the application has it
	in     inbox
	out    outbox
	v1     *framing // made on first use

	notice  *UndeliveredError // for the next call
	retired error             // v1: closed for the rest of the session

	cfg      ReliableCfg
	priority int
	served   uint64 // bytes sent, on the scale of its equals in priority
	id       uint8
	reliable bool
	active   bool
}

const laneSize = int(unsafe.Sizeof(lane{}) + unsafe.Sizeof(framing{}))

// find returns the lane of a channel, or nil if it has never been used.
func (m *Mux) find(id uint8) *lane {
	if i := int(m.index[id]); i < len(m.lanes) && m.lanes[i].id == id {
		return m.lanes[i]
	}
	return nil
}

func (m *Mux) lane(id uint8) *lane {
	if l := m.find(id); l != nil {
		return l
	}
	l := &lane{mux: m, id: id}
	l.in.stream.held, l.in.loose.held = &m.heldIn, &m.heldIn
	l.out.stream.held, l.out.loose.held = &m.heldOut, &m.heldOut
	for _, q := range l.queues() {
		q.spent = &m.tables
	}
	m.index[id] = uint8(len(m.lanes))
	m.lanes = append(m.lanes, l)
	l.start()
	return l
}

// start numbers both directions afresh, for a new link.
func (l *lane) start() {
	m, first := l.mux, uint64(1) // §11.1
	if m.link.Extended {
		first = 0
	}
	l.in.start(first, &m.limits)
	l.out.start(first, &m.link.Peer)
	if l.unsent() > 0 {
		m.activate(l)
	}
}

// leave drops what has a meaning only on the present link.
func (l *lane) leave() {
	l.in.dropIncomplete()
	l.countGaps(nil)
	l.in.skipping, l.retired = 0, nil
	l.dropFraming()
	l.mux.claimedIn -= l.in.claimed
	l.mux.claimedOut -= l.out.claimed
	l.in.claimed, l.out.claimed = 0, 0
	if c := l.handle; c != nil && l.mux.err == nil {
		c.finished, c.eof = false, false
	}
}

func (l *lane) queues() [4]*queue {
	return [...]*queue{&l.out.stream, &l.out.loose, &l.in.loose, &l.in.stream}
}

func (l *lane) trim() {
	for _, q := range l.queues() {
		if q.size() == 0 && len(q.table) > 0 && !slices.ContainsFunc(q.table, func(p *page) bool { return p != nil }) {
			q.resize(0)
		}
	}
	if l.v1 != nil {
		l.v1.frames.trim()
	}
}

func (l *lane) checkSize(size int) error {
	limit := l.mux.MaxEventSize()
	if !l.reliable && l.mux.link.Room > 0 {
		limit = min(limit, l.mux.maxFragmented())
	}
	if size > limit {
		return fmt.Errorf("%w: %d bytes, and the limit is %d", ErrEventTooLarge, size, limit)
	}
	return nil
}

// notify makes the next call fail with lost.
func (l *lane) notify(lost *UndeliveredError) {
	l.notice = lost
	if l.out.unreported != nil {
		l.notice = l.out.unreported
	}
}

// reported returns err, which the application is about to see.
func (l *lane) reported(err error) error {
	if err == error(l.notice) { //nolint:errorlint // this very value, not one like it
		l.notice = nil
	}
	if err == error(l.out.unreported) { //nolint:errorlint // likewise
		l.out.unreported = nil
	}
	return err
}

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
		m.activate(l)
		return 0
	}
	return l.pushClose(nil)
}

func (l *lane) pushClose(payload []byte) (end uint64) {
	l.out.stream.push(wire.Event{Type: wire.CloseEvent, Payload: payload})
	l.mux.activate(l)
	return l.out.stream.tail
}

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
