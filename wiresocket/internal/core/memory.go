package core

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// quietBytes is what a connection may hold and never pay for it: a page in each
// direction, and the state of a few channels.
const quietBytes = 24 << 10

// memory is what a Server's connections hold together.
type memory struct {
	total     atomic.Int64
	holders   atomic.Int64 // connections that hold more than quietBytes
	relieving sync.Mutex

	garbage   atomic.Int64 // bytes taken from aborted connections, until [Server.Collect]
	garbageAt atomic.Int64 // when it last grew
}

// holding is one connection's part of memory.
type holding struct {
	bytes    atomic.Int64
	turnover atomic.Int64 // bytes that it has passed on of late
	at       atomic.Int64 // when that was worked out

	freed    [2]uint64 // bytes read or acknowledged by the start of this period and of the last
	period   time.Duration
	squeezed bool
}

// turnoverPeriod is about how far back a connection's turnover counts.
const turnoverPeriod = 2 * time.Second

// outgrown reports whether c should be accounted for before the next packet. A
// packet of scattered pieces can allocate far more than its size.
func (c *Conn) outgrown() bool { return int64(c.held())-c.member.holding.bytes.Load() > 256<<10 }

// account brings the Server's total up to date, and reports whether it is over the cap.
func (c *Conn) account(now time.Duration) (full bool) {
	if c.member == nil {
		return false
	}
	s, h := c.member.server, &c.member.holding
	held, before := int64(c.held()), h.bytes.Load()
	if c.state == closed && c.Mux.Spare() > c.cfg.Limits.Buffer-quietBytes {
		held = 0 // from here on it is the garbage collector's
	}
	if held == before && held <= quietBytes && !h.squeezed {
		return false
	}
	h.bytes.Store(held)
	total := s.memory.total.Add(held - before)
	if held > quietBytes && before <= quietBytes {
		s.memory.holders.Add(1)
	} else if held <= quietBytes && before > quietBytes {
		s.memory.holders.Add(-1)
	}
	if c.state == closed && held == 0 {
		s.remove(c)
	}

	stats := c.Mux.Stats()
	freed := stats.BytesRead + stats.BytesAcked
	if now-h.period >= turnoverPeriod {
		h.freed, h.period = [2]uint64{freed, h.freed[0]}, now
	}
	h.turnover.Store(int64(freed - h.freed[1]))
	h.at.Store(int64(now))

	// Near the cap, those that hold more than their share get less credit.
	squeeze := total > s.limits.Memory/4*3 && h.weight(now) > max(quietBytes, total/max(1, 2*s.memory.holders.Load()))
	if squeeze && !h.squeezed {
		c.endpoint.count(MemorySqueezed)
	}
	h.squeezed = squeeze
	c.Mux.Squeeze(squeeze)
	return total > s.limits.Memory
}

// weight is what a connection holds beyond what it has lately passed on. A fast
// transfer may be the largest holder, but its memory is on the move.
func (h *holding) weight(now time.Duration) int64 {
	if now-time.Duration(h.at.Load()) > turnoverPeriod {
		return h.bytes.Load()
	}
	return h.bytes.Load() - h.turnover.Load()
}

// relieve aborts the heaviest holders until the total is well under the cap, and
// returns them. The caller holds no Conn's lock.
func (s *Server) relieve(now time.Duration) (aborted []*Conn) {
	m := &s.memory
	m.relieving.Lock()
	defer m.relieving.Unlock()
	if m.total.Load() <= s.limits.Memory || m.holders.Load() == 0 {
		return nil
	}
	type holder struct {
		conn   *Conn
		weight int64
	}
	var holders []holder
	for _, c := range s.Conns() {
		if h := &c.member.holding; h.bytes.Load() > quietBytes {
			holders = append(holders, holder{c, h.weight(now)})
		}
	}
	slices.SortStableFunc(holders, func(a, b holder) int { return cmp.Compare(b.weight, a.weight) })
	for i, h := range holders {
		// Going well under saves searching again at once, but is no reason to end a transfer that moves.
		if total := m.total.Load(); total <= s.limits.Memory/16*15 || i > 0 && h.weight <= 0 && total <= s.limits.Memory {
			break
		}
		h.conn.Lock()
		m.garbageAt.Store(int64(now))
		m.garbage.Add(h.conn.member.holding.bytes.Load())
		h.conn.reclaim(now)
		h.conn.Unlock()
		s.endpoint.count(MemoryAborted)
		aborted = append(aborted, h.conn)
	}
	s.host.SweepAt(now) // for it to call Collect
	return aborted
}

// reclaim ends c and frees what it holds. If c has ended already, its unread
// events were acknowledged, and the error is all that tells of their loss.
func (c *Conn) reclaim(now time.Duration) {
	c.Fail(now, ErrOverloaded)
	c.err = ErrOverloaded
	c.Mux.Reclaim(c.err)
	c.account(now)
}

// Collect tells free how many bytes connections aborted at the cap have left in
// the heap since the last call, if any. It has one caller at a time.
func (s *Server) Collect(free func(bytes int64)) {
	if bytes := s.memory.garbage.Load(); bytes > 0 {
		free(bytes)
		s.memory.garbage.Add(-bytes)
	}
}

// maxCollectWait bounds how long connections wait for [Server.Collect].
const maxCollectWait = time.Second

// mustWait reports whether c's packets are dropped until garbage is collected. Only
// those that are quiet or on the move go on: the rest could outrun the collector.
func (c *Conn) mustWait(now time.Duration) bool {
	if c.member == nil {
		return false
	}
	m := &c.member.server.memory
	return m.garbage.Load() > 0 && now-time.Duration(m.garbageAt.Load()) < maxCollectWait &&
		int64(c.held())-c.member.holding.turnover.Load() > quietBytes
}

// Relieve is for a driver whose application has just queued data, which no
// arriving packet may follow. The caller holds no Conn's lock.
func (s *Server) Relieve(clock func() time.Duration) {
	if s.memory.total.Load() > s.limits.Memory {
		now := clock()
		for _, c := range s.relieve(now) {
			c.Runner.Run(now)
		}
	}
}
