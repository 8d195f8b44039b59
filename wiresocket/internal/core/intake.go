package core

import (
	"net/netip"
	"sync"
	"time"

	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

const (
	queueLimit = 1024 // inits that wait for Diffie-Hellman
	queueDeep  = 128  // from here on, the server is under load (§6)
	loadLasts  = time.Second
)

// intake is the queue between the socket's loop and Diffie-Hellman.
type intake struct {
	mu        sync.Mutex
	queue     []*Init
	underWay  map[initID]struct{} // queued, or being authorised
	loadUntil time.Duration
	sources   reliability.SourceLimiter
}

// initID is the part of an init that nobody but its maker can change.
type initID [wire.InitMAC1Offset - 8]byte

// screen makes the cheap checks of an init, and queues it if it passes.
func (s *Server) screen(now time.Duration, in *Input, packet []byte, from source) {
	e, start := s.endpoint, len(in.bytes)
	if !s.responder.CheckMAC1(packet) {
		e.count(Forged)
		return
	}
	if index, seen := s.inits.Lookup(packet); seen {
		s.repeatResponse(now, in, index, from)
		return
	}
	q := &s.intake
	q.mu.Lock()
	defer q.mu.Unlock()
	if now < q.loadUntil {
		var space [64]byte
		addr := handshake.AppendAddr(space[:0], from.addr)
		if !s.responder.CheckMAC2(packet, addr, now) {
			var err error
			if in.bytes, err = s.responder.AppendCookieReply(in.bytes, packet, addr, now); err == nil {
				in.reply(start, from)
				e.count(CookiesSent)
			}
			return
		}
		// Only now is the source known to be real, so a forger cannot use up its share.
		if !q.sources.Allow(now, from.addr.Addr()) {
			e.count(SourceLimited)
			return
		}
	}
	id := initID(packet[8:])
	if _, again := q.underWay[id]; again {
		e.count(Replayed)
		return
	}
	if len(q.queue) >= queueDeep || len(q.underWay) >= s.limits.Unconfirmed/2+queueDeep {
		q.loadUntil = now + loadLasts
	}
	if len(q.queue) >= queueLimit || len(q.underWay) >= s.limits.Unconfirmed+queueDeep {
		e.count(HandshakeQueueFull)
		return
	}
	if q.underWay == nil {
		q.underWay = make(map[initID]struct{})
	}
	q.underWay[id] = struct{}{}
	q.queue = append(q.queue, &Init{server: s, packet: [wire.InitSize]byte(packet), from: from})
	s.host.InitQueued()
}

// repeatResponse answers a repeated init as before, while its session lives.
func (s *Server) repeatResponse(now time.Duration, in *Input, index uint32, from source) {
	s.endpoint.count(Replayed)
	c := in.lock(now, index)
	if c == nil || c.member == nil || !c.member.responded {
		return
	}
	if old := c.keys.find(index); old != nil {
		start := len(in.bytes)
		in.bytes, old.respondedAt = append(in.bytes, old.response...), Never
		if from.addr != old.origin {
			old.origin = netip.AddrPort{} // holding the keys no longer shows who got the response
		}
		in.reply(start, from)
	}
}

// NextInit returns the init that has waited longest, or nil.
func (s *Server) NextInit() *Init {
	q := &s.intake
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.queue) == 0 {
		q.queue = nil
		return nil
	}
	init := q.queue[0]
	q.queue[0], q.queue = nil, q.queue[1:]
	return init
}

func (q *intake) done(packet []byte) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if delete(q.underWay, initID(packet[8:])); len(q.underWay) == 0 {
		q.underWay = nil // a map never shrinks
	}
}
