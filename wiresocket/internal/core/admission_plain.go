package core

import (
	"net/netip"

	"github.com/wiresocket-go/stack/crypto"
)

// A plainCaller is a plain v1 client that has no session yet. It makes a fresh init every few
// seconds, so only its key and address show that two inits are of one dial.
type plainCaller struct {
	key  crypto.PublicKey
	addr netip.AddrPort
}

func (i *Init) client() plainCaller { return plainCaller{i.pending.Peer, i.Addr()} }

// beginPlainDecision reports whether the application may be asked about a caller. Each decision
// holds a place in the gate, so half of those places stay free for other clients.
func (s *Server) beginPlainDecision(caller plainCaller) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, again := s.deciding[caller]
	switch {
	case again:
		s.endpoint.count(Replayed)
		return false
	case 2*len(s.deciding) >= s.limits.Unconfirmed:
		s.endpoint.count(HandshakeQueueFull)
		return false
	}
	s.deciding[caller] = false
	return true
}

func (s *Server) endPlainDecision(caller plainCaller) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.deciding, caller)
}

// evictDeciding marks the callers with that key, who have no connection yet for Evict to find.
func (s *Server) evictDeciding(key crypto.PublicKey) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for caller := range s.deciding {
		if caller.key == key {
			s.deciding[caller] = true
		}
	}
}

func (s *Server) evictedWhileDeciding(caller plainCaller) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.deciding[caller]
}
