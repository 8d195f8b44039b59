package core

import (
	"time"

	"github.com/wiresocket-go/stack/channel"
	"github.com/wiresocket-go/stack/wiresocket/internal/memory"
)

// answerInterval is the least time between two keepalives that answer refused packets.
const answerInterval = 100 * time.Millisecond

// connMemory is the [channel.Budget] of a connection. On a server it reports to the
// server's [memory.Budget], and makes the peer wait when that has no room.
type connMemory struct {
	channels int // bytes that the channels, the streams and repair have allocated
	shared   *sharedMemory
}

// sharedMemory is what a server's connection keeps once it has buffered anything.
type sharedMemory struct {
	account    *memory.Account
	arrived    uint64 // bytes of data taken in
	pressure   channel.Pressure
	answerDue  bool // a packet has been refused
	answeredAt time.Duration
}

func (m *connMemory) Acquire(bytes int) { m.channels += bytes }
func (m *connMemory) Release(bytes int) { m.channels -= bytes }

func (m *connMemory) Pressure() channel.Pressure {
	if m.shared == nil {
		return channel.PressureNone
	}
	return m.shared.pressure
}

// waiting reports whether the budget has no room for the connection's data.
func (m *connMemory) waiting() bool { return m.Pressure() == channel.PressureFull }

// reclaimable reports whether the budget may still have to take something back.
func (m *connMemory) reclaimable() bool { return m.shared != nil && m.shared.account.Reported() > 0 }

// outgrown reports whether to update before the next packet.
func (m *connMemory) outgrown(held int) bool {
	if m.shared == nil {
		return held > memory.PageBytes
	}
	return m.shared.account.Outgrown(int64(held))
}

// took counts a packet of data that is taken in.
func (m *connMemory) took(a *arrival) {
	if m.shared != nil {
		m.shared.arrived += uint64(len(a.Plaintext))
	}
}

// refused notes a packet that a waiting connection has not taken in.
func (m *connMemory) refused() { m.shared.answerDue = true }

// update reports to the server's budget, and follows its answer. It returns whether a review is due.
func (m *connMemory) update(now time.Duration, c *Conn) (reviewDue bool) {
	if c.member == nil {
		return false
	}
	s, held := c.member.server, int64(c.held())
	if c.state == closed && c.Channels.Memory().Spare() > c.cfg.Limits.Buffer-memory.SmallBytes {
		held = 0 // from here on it is the garbage collector's
	}
	if m.shared == nil {
		if held <= memory.PageBytes && c.fragments.held() == 0 {
			return false
		}
		m.shared = &sharedMemory{account: s.memory.NewAccount((*memoryHolder)(c))}
	}
	waiting, pressed := m.shared.account.Update(now, m.usage(c, held))
	if c.state == closed && held == 0 {
		s.remove(c)
	}
	before := m.shared.pressure
	switch {
	case waiting:
		m.shared.pressure = channel.PressureFull
	case pressed:
		m.shared.pressure = channel.PressureHigh
	default:
		m.shared.pressure = channel.PressureNone
	}
	if pressed && before == channel.PressureNone {
		c.endpoint.count(MemoryPressed)
	}
	if waiting && before != channel.PressureFull {
		s.driver.SweepAt(max(now, s.memory.NextReview()))
	}
	return s.memory.ReviewDue(now)
}

// trim closes the account of a connection that holds next to nothing.
func (m *connMemory) trim(now time.Duration, c *Conn) {
	if m.shared != nil && c.held() <= memory.PageBytes && c.fragments.held() == 0 {
		m.shared.account.Close(now)
		m.shared = nil
	}
}

func (m *connMemory) usage(c *Conn, held int64) memory.Usage {
	stats := c.Channels.Stats()
	u := memory.Usage{
		Held: held, Arrived: m.shared.arrived, Passed: stats.BytesRead + stats.BytesAcked,
		HeardAt: c.liveness.timers.LastReceived(), Ended: c.err != nil, Resendable: c.fragments.resendable(),
	}
	u.Unread, u.Missing = c.Channels.Memory().Backlog()
	u.Missing += c.fragments.missing()
	return u
}

// owesKeepalive lets a waiting connection act on a grant. It reports whether to answer what
// has been refused with a keepalive, so that the peer does not take the wait for an outage.
func (m *connMemory) owesKeepalive(now time.Duration, c *Conn) bool {
	if !m.waiting() {
		return false
	}
	m.update(now, c)
	s := m.shared
	if !s.answerDue || now-s.answeredAt < answerInterval {
		return false
	}
	s.answerDue = false
	s.answeredAt = now
	return true
}

// memoryHolder is a Conn as a [memory.Holder].
type memoryHolder Conn

// DropResendable drops the partial frames of a waiting peer that is going to resend them whole.
func (h *memoryHolder) DropResendable(now time.Duration) {
	c := (*Conn)(h)
	c.Lock()
	defer c.Unlock()
	if c.memory.waiting() && c.fragments.resendable() > 0 {
		c.fragments.reset()
		c.memory.update(now, c)
	}
}

// Abort ends the connection and frees what it holds. If it has ended already, its unread
// events were acknowledged, and the error is all that tells of their loss.
func (h *memoryHolder) Abort(now time.Duration) {
	c := (*Conn)(h)
	c.Lock()
	defer c.Unlock()
	if !c.memory.reclaimable() {
		return // it has been read or closed since the review began
	}
	c.Fail(now, ErrOverloaded)
	c.err = ErrOverloaded
	c.Channels.Memory().Reclaim(c.err)
	c.memory.update(now, c)
	c.endpoint.count(MemoryAborted)
}

// ReviewMemory enforces the limit on memory. It is for a driver whose application has
// just queued data, which no arriving packet may follow. The caller holds no Conn's lock.
func (s *Server) ReviewMemory(clock func() time.Duration) {
	if s.memory.Full() {
		s.reviewMemory(clock())
	}
}

// reviewMemory runs a review if one is due, and the connections that it has changed.
func (s *Server) reviewMemory(now time.Duration) {
	for _, holder := range s.memory.Review(now) {
		holder.(*memoryHolder).Runner.Run(now)
	}
}

// LargestEvent returns the size of the largest event that fits these limits.
func (l *ServerLimits) LargestEvent() int64 { return memory.LargestEvent(l.Memory) }
