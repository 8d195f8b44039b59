package core

import (
	"container/list"
	"errors"
	"hash/maphash"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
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

// A Host drives a [Server]. Its methods must not block, or call back.
type Host interface {
	// Adopt returns the Runner of a new connection, which is not accepted yet.
	Adopt(c *Conn) Runner
	// InitQueued says that [Server.NextInit] has work.
	InitQueued()
	// Arrived says that [Server.Accept] has a result.
	Arrived()
	// SweepAt asks for a call of [Server.Sweep] no later than at.
	SweepAt(at time.Duration)
}

// Server answers handshakes and keeps the tables of its connections. It is safe
// for concurrent use.
type Server struct {
	endpoint   *Endpoint
	cfg        *Settings
	limits     ServerLimits
	host       Host
	instance   uint32
	responder  *handshake.Responder
	inits      *handshake.InitMemory
	intake     intake
	memory     memoryBudget
	closePacer closePacer
	evictions  atomic.Uint64
	refusing   atomic.Bool

	mu           sync.Mutex
	members      list.List // of *Conn: all, until they have ended and hold nothing
	unconfirmed  list.List // of *Conn, oldest first
	live         int       // connections that are queued or accepted, and not finished
	backlog      []*Conn
	names        map[name]*Conn
	connsOf      map[uint64]int // how many open connections each key has, by hashKey
	seed         maphash.Seed
	closeRecords closeRecords
	finished     []finishedConn // oldest first
	stopReason   Reason         // for the clients that arrive once refusing is set
}

// member is the part of a [Conn] that is its Server's business.
type member struct {
	server        *Server
	created       time.Duration
	id            [16]byte // of its name
	generation    uint64
	memory        *connMemory // made when the connection first buffers anything
	responseDue   bool
	responded     bool
	pinged        bool // v1: the client has been asked for its first packet
	closeRecorded bool // its close has a record, and has not been answered
	rekeys        bool // it counts in Server.connsOf

	frameChannel uint8 // of the last fragmented frame to begin, if frameSeen
	frameSeen    bool

	// Under the Server's lock.
	live                bool
	listed, unconfirmed *list.Element
}

// ServerStats is a snapshot of a [Server]'s tables.
type ServerStats struct {
	Conns, Unconfirmed, AcceptQueue, RememberedInits int
	Held                                             int64
}

var errListening = errors.New("the endpoint has a listener already")

// Listen makes e answer handshakes.
func (e *Endpoint) Listen(cfg *Settings, limits ServerLimits, host Host) (*Server, error) {
	responder, err := handshake.NewResponder(handshake.ResponderConfig{Key: cfg.Key, Rand: e.rand})
	if err != nil {
		return nil, err
	}
	s := &Server{
		endpoint: e, cfg: cfg, limits: limits, host: host, responder: responder,
		inits: handshake.NewInitMemory(handshake.MemoryConfig{Capacity: limits.RememberedInits}),
		names: make(map[name]*Conn), connsOf: make(map[uint64]int), seed: maphash.MakeSeed(),
	}
	s.intake.sources = reliability.SourceLimiter{PerSecond: limits.HandshakesPerSource, Salt: e.random()}
	s.memory.limit = limits.Memory
	s.instance = uint32(e.random())
	if !e.server.CompareAndSwap(nil, s) {
		return nil, errListening
	}
	return s, nil
}

// Accept returns the next new connection, or nil.
func (s *Server) Accept() *Conn {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.backlog) == 0 {
		return nil
	}
	c := s.backlog[0]
	s.backlog[0], s.backlog = nil, s.backlog[1:]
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
	s.evictions.Add(1) // turns back those under way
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
		return !c.connected
	})
}

// Evict ends all connections of a key, and returns how many were open. A
// handshake that is under way will be authorised again.
func (s *Server) Evict(now time.Duration, key crypto.PublicKey) (n int) {
	s.evictions.Add(1)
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
	next := min(s.inits.Sweep(now, s.endpoint.wall()), s.dropFinished(now))
	s.mu.Lock()
	next = min(next, s.closeRecords.sweep(now))
	s.mu.Unlock()
	s.host.SweepAt(min(next, s.memory.nextReview()))
}

// Stats returns a snapshot.
func (s *Server) Stats() ServerStats {
	s.mu.Lock()
	defer s.mu.Unlock()
	return ServerStats{s.live, s.unconfirmed.Len(), len(s.backlog), s.inits.Len(), s.memory.held.Load()}
}

// hasRoom reports whether another connection may begin, and counts why not.
// The caller holds s.mu.
func (s *Server) hasRoom() bool {
	switch {
	case s.refusing.Load():
		s.endpoint.count(NotAccepting)
	case len(s.backlog) >= s.limits.AcceptQueue:
		s.endpoint.count(AcceptQueueFull)
	case s.live >= s.limits.Conns || s.memory.full():
		s.endpoint.count(TooManyConns)
	default:
		return true
	}
	return false
}

// hashKey stands for a key where a collision would cost only a needless handshake.
func (s *Server) hashKey(key crypto.PublicKey) uint64 { return maphash.Comparable(s.seed, key) }

// enqueue offers c to Accept. The caller holds s.mu.
func (s *Server) enqueue(c *Conn) {
	s.backlog, c.member.live = append(s.backlog, c), true
	s.live++
	s.host.Arrived()
}

// confirm notes that c's client has used its keys.
func (s *Server) confirm(c *Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	unlist(&s.unconfirmed, &c.member.unconfirmed)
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
	if unlist(&s.unconfirmed, &m.unconfirmed); !m.holdsMemory() {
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
