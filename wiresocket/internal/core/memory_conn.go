package core

import (
	"slices"
	"time"

	"github.com/wiresocket-go/stack/wire"
)

// This file joins a Conn to its Server's memoryBudget: it reports what the connection
// holds, and makes the peer wait when the budget has no room.

const (
	// A waiting connection takes one packet in each takeInterval while there is memory to
	// spare, so that a sender that limits how long it waits for progress goes on.
	takeInterval = 3 * time.Second
	// gapInterval takes its place for a connection that may lack only what fills a gap.
	gapInterval = 250 * time.Millisecond
	// answerInterval is the least time between two keepalives that answer refused packets.
	answerInterval = 100 * time.Millisecond
)

// connMemory is what a connection that has buffered anything keeps, under its own lock.
type connMemory struct {
	account memoryAccount
	held    int64 // as last reported
	arrived uint64

	waiting, pressure bool
	nearlyWhole       bool // little is known to be missing, and little is unread
	answerDue         bool // a packet has been refused
	answeredAt        time.Duration
	takenAt           time.Duration
}

// outgrown reports whether c should be accounted for before the next packet. A
// packet of scattered pieces can allocate far more than its size.
func (c *Conn) outgrown() bool {
	m := c.member.memory
	if m == nil {
		return c.held() > pageBytes
	}
	b := m.account.budget
	grown := int64(c.held()) - m.held
	return grown > min(256<<10, b.limit/64) || grown > 0 && b.pressed()
}

// holdsMemory reports whether the budget may still have to reclaim something from m.
func (m *member) holdsMemory() bool { return m.memory != nil && m.memory.held > 0 }

// account reports to the budget, and follows its answer. It returns whether a review is due.
func (c *Conn) account(now time.Duration) (reviewDue bool) {
	if c.member == nil {
		return false
	}
	s, m := c.member.server, c.member.memory
	held := int64(c.held())
	if c.state == closed && c.Mux.Spare() > c.cfg.Limits.Buffer-smallBytes {
		held = 0 // from here on it is the garbage collector's
	}
	if m == nil {
		if held <= pageBytes && c.fragments.held() == 0 {
			return false
		}
		m = &connMemory{account: memoryAccount{budget: &s.memory, holder: c}}
		c.member.memory = m
	}
	m.held = held
	usage := c.memoryUsage(m)
	m.nearlyWhole = usage.missing <= stepBytes && !usage.waitsForReader()
	waiting, pressure := m.account.update(now, usage)
	if c.state == closed && held == 0 {
		s.remove(c)
	}
	if pressure && !m.pressure {
		c.endpoint.count(MemorySqueezed)
	}
	m.pressure = pressure
	c.Mux.Squeeze(pressure)
	c.Mux.ShutWindows(waiting && !c.extended)
	if waiting && !m.waiting {
		m.takenAt = now
		c.stateWindowOfFrame()
		s.host.SweepAt(max(now, s.memory.nextReview()))
	}
	m.waiting = waiting
	return s.memory.reviewDue(now)
}

func (c *Conn) memoryUsage(m *connMemory) memoryUsage {
	stats := c.Mux.Stats()
	u := memoryUsage{
		held: m.held, arrived: m.arrived, passed: stats.BytesRead + stats.BytesAcked,
		heardAt: c.timers.LastReceived(), ended: c.err != nil,
	}
	u.unread, u.missing = c.Mux.Backlog()
	if c.fragments.held() > 0 {
		u.missing += c.fragments.made.Missing()
	}
	if !c.extended {
		u.resendable = int64(c.fragments.held())
	}
	return u
}

// dropResendable drops the partial frames of a v1 peer that waits. A reliable frame is
// resent whole (§11.6).
func (c *Conn) dropResendable(now time.Duration) {
	c.Lock()
	defer c.Unlock()
	if c.waitsForMemory() && !c.extended {
		c.fragments.reset()
		c.account(now)
	}
}

// abortForMemory ends c and frees what it holds. If c has ended already, its unread
// events were acknowledged, and the error is all that tells of their loss.
func (c *Conn) abortForMemory(now time.Duration) {
	c.Lock()
	defer c.Unlock()
	if !c.member.holdsMemory() {
		return // it has been read or closed since the review began
	}
	c.Fail(now, ErrOverloaded)
	c.err = ErrOverloaded
	c.Mux.Reclaim(c.err)
	c.account(now)
	c.endpoint.count(MemoryAborted)
}

// waitsForMemory reports whether the budget has no room for c's data.
func (c *Conn) waitsForMemory() bool {
	return c.member != nil && c.member.memory != nil && c.member.memory.waiting
}

// noteData counts a packet of data that is taken in.
func (c *Conn) noteData(a *arrival) {
	if c.member != nil && c.member.memory != nil {
		c.member.memory.arrived += uint64(len(a.Plaintext))
	}
}

func isData(it wire.Item) bool { return it.Kind == wire.ItemPiece || it.Kind == wire.ItemEvents }

// admitItems reports whether a packet of the extended profile may be acknowledged. If
// not, it removes the data from in.items.
//
// Credit for an event cannot be taken back, so a peer is made to wait by acknowledging
// nothing: its congestion window fills, and it only probes. An ACK of its pings alone
// would look like a path that drops large packets.
func (c *Conn) admitItems(now time.Duration, in *Input, a *arrival) bool {
	data := slices.ContainsFunc(in.items, isData)
	closes := func(it wire.Item) bool { return it.Kind == wire.ItemClose }
	if !c.waitsForMemory() || slices.ContainsFunc(in.items, closes) || data && c.takesWhileWaiting(now, in.items) {
		if data {
			c.noteData(a)
		}
		return true
	}
	c.member.memory.answerDue = true
	if data {
		c.drop(NoRoom)
		in.items = slices.DeleteFunc(in.items, isData)
	}
	return false
}

// takesWhileWaiting reports whether a waiting connection takes a packet of data all the
// same. Filling a gap frees what lies behind it, and the sender learns of a gap from the
// ACK of a later packet.
func (c *Conn) takesWhileWaiting(now time.Duration, items []wire.Item) bool {
	m := c.member.memory
	other := func(it wire.Item) bool { return isData(it) && !c.Mux.FillsGap(&it) }
	if m.nearlyWhole && !slices.ContainsFunc(items, other) {
		return true
	}
	b := m.account.budget
	hasRoom := b.spare.Load() || m.nearlyWhole && b.held.Load() < b.limit-b.limit/64
	interval := takeInterval
	if m.nearlyWhole {
		interval = gapInterval
	}
	if now-m.takenAt < interval || !hasRoom {
		return false
	}
	m.takenAt = now
	return true
}

// admitFragment reports whether a fragment may be taken in.
func (c *Conn) admitFragment(now time.Duration, a *arrival) bool {
	if c.member == nil {
		return true
	}
	h, data, err := wire.ParseFragment(a.Plaintext)
	first := err == nil && h.Index == 0 && len(data) > 0
	if first {
		c.member.frameChannel = data[0] // a frame begins with its channel (§10)
		c.member.frameSeen = true
	}
	if err != nil || !c.waitsForMemory() {
		c.noteData(a)
		return true
	}
	c.heard(now, a)
	c.drop(NoRoom)
	c.member.memory.answerDue = true
	if first {
		c.stateWindowOfFrame()
	}
	return false
}

// stateWindowOfFrame shows a v1 peer the window of the channel on which it last began
// a fragmented frame. While that is shut, it neither resends the frame nor gives it up.
func (c *Conn) stateWindowOfFrame() {
	if c.member.frameSeen {
		c.Mux.StateWindow(c.member.frameChannel)
	}
}

// followBudget lets a waiting connection act on a grant, or else answer what it has
// refused with a keepalive, so that the peer does not take the wait for an outage.
func (c *Conn) followBudget(now time.Duration, out *Output) {
	if !c.waitsForMemory() {
		return
	}
	c.account(now)
	if m := c.member.memory; m.answerDue && now-m.answeredAt >= answerInterval {
		m.answerDue = false
		m.answeredAt = now
		c.sendKeepalive(now, out)
	}
}

// ReviewMemory enforces the limit on memory. It is for a driver whose application has
// just queued data, which no arriving packet may follow. The caller holds no Conn's lock.
func (s *Server) ReviewMemory(clock func() time.Duration) {
	if s.memory.full() {
		s.reviewMemory(clock())
	}
}

// reviewMemory runs a review if one is due, and the connections that it has changed.
func (s *Server) reviewMemory(now time.Duration) {
	for _, holder := range s.memory.review(now) {
		holder.(*Conn).Runner.Run(now)
	}
}

// LargestEvent returns the size of the largest event that fits these limits.
func (l *ServerLimits) LargestEvent() int64 { return largestEvent(l.Memory) }
