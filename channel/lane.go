package channel

import (
	"slices"
	"time"
	"unsafe"
)

// A lane is all the state of one channel id. It outlives the [Channel]s that
// open and close on it.
type lane struct {
	mux    *Mux
	handle *Channel // the current opening, if the application has it
	in     inbox
	out    outbox
	v1     *framing // made on first use
	wait   *waiting // likewise

	notice     *UndeliveredError // for the next call
	retired    error             // v1: closed for the rest of the session
	quietUntil time.Duration     // v1: see quietSlack

	cfg      ReliableCfg
	priority int
	served   uint64 // bytes sent, on the scale of its equals in priority
	gaps     int32  // the bytes that in.seq adds to Mux.heldIn
	id       uint8
	reliable bool
	active   bool
}

const laneSize = int(unsafe.Sizeof(lane{}) + unsafe.Sizeof(framing{}))

// find returns the lane of a channel, or nil if it has never been used.
func (m *Mux) find(id uint8) *lane {
	if m.used.has(id) {
		return m.lanes[m.used.rank(id)]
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
	m.used.add(id)
	m.lanes = slices.Insert(m.lanes, m.used.rank(id), l)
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
	l.forgetCloses()
	l.quietUntil = 0
	l.dropFraming()
	l.needCredit(0)
	l.mux.claimedIn -= l.in.claimed
	l.mux.claimedOut -= l.out.claimed
	l.in.claimed, l.out.claimed = 0, 0
	if c := l.handle; c != nil && l.mux.err == nil {
		c.eof = false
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
