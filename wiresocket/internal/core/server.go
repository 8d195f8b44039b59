package core

import (
	"container/list"
	"errors"
	"hash/maphash"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/wiresocket-go/stack/batchio/drive"
	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket/internal/admission"
	"github.com/wiresocket-go/stack/wiresocket/internal/memory"
)

// ServerLimits bound a [Server]'s tables. All must be positive.
type ServerLimits struct {
	Memory              int64
	Conns               int
	Unconfirmed         int
	AcceptQueue         int
	RememberedInits     int
	HandshakesPerSource int
}

// A Driver drives a [Server]. Its methods must not block, or call back.
type Driver interface {
	// Adopt returns the Runner of a new connection, which is not accepted yet.
	Adopt(c *Conn) Runner
	// InitQueued says that [Server.NextInit] has work.
	InitQueued()
	// Arrived says that [Server.Accept] has a result.
	Arrived()
	// SweepAt asks for a call of [Server.Sweep] no later than at.
	SweepAt(at time.Duration)
	// Reply sends a datagram that belongs to no connection.
	Reply(packet []byte, to transport.Address)
}

// An Application hears of a [Server]'s clients. Its methods must not block, or call back.
type Application interface {
	// Admit begins a decision, which it passes to done later, without any lock. It is called
	// only if [Settings.AdmitTimeout] is set. cancel says that the decision is no longer needed.
	Admit(r Request, done func(now time.Duration, d Decision)) (cancel func())
	// Dropped says that an init has got no session.
	Dropped(Drop)
}

// Server answers handshakes and keeps the tables of its connections. It is safe
// for concurrent use.
type Server struct {
	endpoint   *Endpoint
	cfg        *Settings
	limits     ServerLimits
	driver     Driver
	app        Application
	instance   uint32
	gate       *admission.Gate
	backlog    *drive.AcceptQueue[*Conn]
	memory     memory.Budget
	closePacer closePacer
	totals     finishedTotals
	evictions  atomic.Uint64
	refusing   atomic.Bool

	mu           sync.Mutex
	members      list.List // of *Conn: all, until they have ended and hold nothing
	unconfirmed  list.List // of *Conn, oldest first
	pending      list.List // of *Conn that wait for admission, oldest first
	live         int       // connections that are queued or accepted, and not finished
	names        map[name]*Conn
	connsOf      map[uint64]int       // how many open connections each key has, by hashKey
	deciding     map[plainCaller]bool // whether each has been evicted meanwhile
	seed         maphash.Seed
	closeRecords closeRecords
	finished     []finishedConn // oldest first
	stopReason   Reason         // for the clients that arrive once refusing is set
}

// ServerStats is a snapshot of a [Server]'s tables.
type ServerStats struct {
	Conns, Unconfirmed, Pending, AcceptQueue, RememberedInits int
	Held                                                      int64
}

var errListening = errors.New("the endpoint has a listener already")

// Listen makes e answer handshakes.
func (e *Endpoint) Listen(cfg *Settings, limits ServerLimits, driver Driver, app Application) (*Server, error) {
	gate, err := admission.NewGate(admission.Config{
		Keys: append([]crypto.PrivateKey{cfg.Key}, cfg.OldKeys...), PresharedKey: cfg.PresharedKey, Rand: e.rand, Salt: e.random(),
		Unconfirmed: limits.Unconfirmed, RememberedInits: limits.RememberedInits, HandshakesPerSource: limits.HandshakesPerSource,
	})
	if err != nil {
		return nil, err
	}
	s := &Server{
		endpoint: e, cfg: cfg, limits: limits, driver: driver, app: app, gate: gate, instance: uint32(e.random()),
		backlog: drive.NewAcceptQueue[*Conn](limits.AcceptQueue),
		names:   make(map[name]*Conn), connsOf: make(map[uint64]int), seed: maphash.MakeSeed(),
		deciding: make(map[plainCaller]bool),
	}
	s.memory.Init(limits.Memory)
	if !e.server.CompareAndSwap(nil, s) {
		return nil, errListening
	}
	return s, nil
}

// Accept returns the next new connection, or nil.
func (s *Server) Accept() *Conn {
	c, _ := s.backlog.TryPop()
	return c
}

// StopAccepting refuses new connections. The others still rekey and resume.
// A client whose handshake was under way is told reason.
func (s *Server) StopAccepting(reason Reason) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stopReason = reason
	s.refusing.Store(true)
}

// refusal returns the close for a client that finds no room. The caller holds s.mu.
func (s *Server) refusal() wire.Close {
	if s.refusing.Load() {
		return s.stopReason.wire()
	}
	return closeFor(ErrOverloaded)
}

// Stop ends all handshakes, and frees the Endpoint for another Server.
func (s *Server) Stop() {
	s.refusing.Store(true)
	s.endpoint.server.CompareAndSwap(s, nil)
	s.evictions.Add(1) // turns back the handshakes under way
	s.dropFinished(Never)
}

// Conns returns the connections, and the sessions that are not attached yet.
func (s *Server) Conns() []*Conn {
	s.mu.Lock()
	defer s.mu.Unlock()
	conns := make([]*Conn, 0, s.members.Len())
	for e := s.members.Front(); e != nil; e = e.Next() {
		conns = append(conns, e.Value.(*Conn))
	}
	return conns
}

// OpenConns returns the connections without the sessions that are not attached yet. Such a
// session may be the rekey of a connection, which a close sent in it would end.
func (s *Server) OpenConns() []*Conn {
	return slices.DeleteFunc(s.Conns(), func(c *Conn) bool {
		c.Lock()
		defer c.Unlock()
		return !c.connected && c.state != open
	})
}

// Evict ends all connections of a key, and returns how many were open. A
// handshake that is under way will be authorised again.
func (s *Server) Evict(now time.Duration, key crypto.PublicKey) (n int) {
	s.evictions.Add(1)
	s.evictDeciding(key.Canonical())
	for _, c := range s.Conns() {
		if c.peer != key.Canonical() {
			continue
		}
		c.Lock()
		if c.state == open {
			n++
		}
		c.Fail(now, ErrEvicted)
		c.Discard(now)
		c.Unlock()
		c.Runner.Run(now)
	}
	return n
}

// Sweep forgets the inits and the ended connections whose time is up, and serves
// the connections that wait for memory. The caller holds no Conn's lock.
func (s *Server) Sweep(now time.Duration) {
	s.reviewMemory(now)
	s.trimPending(now)
	next := min(s.gate.Sweep(now, s.endpoint.wall()), s.dropFinished(now))
	s.mu.Lock()
	next = min(next, s.closeRecords.sweep(now))
	s.mu.Unlock()
	s.driver.SweepAt(min(next, s.memory.NextReview()))
}

// Stats returns a snapshot.
func (s *Server) Stats() ServerStats {
	s.mu.Lock()
	defer s.mu.Unlock()
	return ServerStats{s.live, s.unconfirmed.Len(), s.pending.Len(), s.backlog.Len(), s.gate.Remembered(), s.memory.Held()}
}

// hasRoom reports whether another connection may begin, and counts why not.
// The caller holds s.mu.
func (s *Server) hasRoom() bool {
	cause, room := s.room()
	if !room {
		s.endpoint.count(cause)
	}
	return room
}

// room is hasRoom, and returns why not in place of counting it.
func (s *Server) room() (whyNot Counter, ok bool) {
	switch {
	case s.refusing.Load():
		return NotAccepting, false
	case s.backlog.Len() >= s.limits.AcceptQueue:
		return AcceptQueueFull, false
	case s.live >= s.limits.Conns || s.memory.Full():
		return TooManyConns, false
	default:
		return 0, true
	}
}

// hashKey stands for a key where a collision would cost only a needless handshake.
func (s *Server) hashKey(key crypto.PublicKey) uint64 { return maphash.Comparable(s.seed, key) }

// enqueue offers c to Accept. The caller holds s.mu.
func (s *Server) enqueue(c *Conn) {
	s.backlog.Push(c) // hasRoom has seen that it fits
	c.member.live = true
	s.live++
	s.driver.Arrived()
}

// stopRekeying notes that c has ended, so a handshake with its key is no rekey of c.
func (s *Server) stopRekeying(c *Conn) {
	if !c.member.rekeys {
		return
	}
	c.member.rekeys = false
	s.mu.Lock()
	defer s.mu.Unlock()
	key := s.hashKey(c.peer)
	s.connsOf[key]--
	if s.connsOf[key] == 0 {
		delete(s.connsOf, key)
	}
}

// remove forgets a connection that has finished. One with unread events stays
// listed, so that its memory can be reclaimed.
func (s *Server) remove(c *Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	m := c.member
	unlist(&s.unconfirmed, &m.unconfirmed)
	if !c.memory.reclaimable() {
		unlist(&s.members, &m.listed)
	}
	if s.names[c.name()] == c {
		delete(s.names, c.name())
	}
	if m.live {
		m.live = false
		s.live--
	}
}

func unlist(l *list.List, e **list.Element) {
	if *e != nil {
		l.Remove(*e)
		*e = nil
	}
}
