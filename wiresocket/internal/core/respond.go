package core

import (
	"errors"
	"net/netip"
	"time"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/wire"
)

// Init is a handshake on its way through a [Server]: first [Init.Open], then,
// if that succeeds, [Init.Answer]. Both do Diffie-Hellman.
type Init struct {
	server  *Server
	packet  [wire.InitSize]byte
	from    source
	pending *handshake.Pending
}

// Addr returns where the init claims to come from.
func (i *Init) Addr() netip.AddrPort { return i.from.addr }

// Open authenticates the init, and returns the client's key.
func (i *Init) Open() (crypto.PublicKey, error) {
	s := i.server
	var err error
	if i.pending, err = s.responder.ConsumeInit(i.packet[:], s.endpoint.wall()); err != nil {
		s.countInitError(err)
		s.intake.done(i.packet[:])
		return crypto.PublicKey{}, err
	}
	return i.pending.Peer, nil
}

func (s *Server) countInitError(err error) {
	switch {
	case errors.Is(err, handshake.ErrStale):
		s.endpoint.count(StaleInit)
	case errors.Is(err, handshake.ErrReplay):
		s.endpoint.count(Replayed)
	case errors.Is(err, handshake.ErrFull):
		s.endpoint.count(InitMemoryFull)
	default:
		s.endpoint.count(Forged)
	}
}

// Answer makes a session if authorize agrees. That may be slow, so now is asked
// for afterwards.
func (i *Init) Answer(authorize func() bool, now func() time.Duration) {
	s := i.server
	defer s.intake.done(i.packet[:])
	evictions := s.evictions.Load()
	if !authorize() {
		s.endpoint.count(Unauthorized)
		return
	}
	c := i.respond(now())
	if c == nil {
		return
	}
	// From here on Evict finds c. One that ran since authorize has missed it.
	allowed := s.evictions.Load() == evictions || s.endpoint.server.Load() == s && authorize()
	c.Lock()
	if !allowed {
		s.endpoint.count(Unauthorized)
		c.finish(now(), ErrEvicted)
	} else if c.state == attaching {
		s.publish(now(), c)
	}
	c.Unlock()
	c.Runner.Run(now())
	s.trimUnconfirmed(now())
	s.Sweep(now())
}

// respond returns a new connection with a session for the init, which it has not answered yet.
func (i *Init) respond(now time.Duration) *Conn {
	s, e, p := i.server, i.server.endpoint, i.pending
	extended := p.Marked && !s.cfg.V1Only
	s.mu.Lock()
	room := extended && s.connsOf[s.hashKey(p.Peer)] > 0 || s.hasRoom() // it may be a rekey
	s.mu.Unlock()
	if !room {
		return nil
	}

	c := newConn(e, s.cfg, p.Peer)
	c.state, c.extended = attaching, extended
	c.member = &member{server: s, created: now}
	c.route = unproven(i.from, wire.InitSize)
	c.Runner = s.host.Adopt(c)
	index := e.register(c)
	var payload []byte
	cipher := crypto.ChaCha20Poly1305
	if extended {
		if s.cfg.AES && p.Timestamp.Nanoseconds()&wire.OfferAES != 0 {
			cipher = crypto.AES256GCM
		}
		params := s.cfg.params()
		params.Cipher, params.Instance = uint32(cipher), s.instance
		payload = params.Append(nil)
	}
	response, keys, err := p.Respond(index, payload)
	if err == nil {
		_, err = s.inits.Add(p, index, e.wall())
	}
	if err != nil {
		s.countInitError(err)
		e.conns.Delete(index)
		return nil
	}
	first := newSession(index, &keys, extended, cipher)
	first.response, first.origin, first.respondedAt = response, i.from.addr, Never
	c.Lock()
	defer c.Unlock()
	c.keys.install(e, first)

	s.mu.Lock()
	defer s.mu.Unlock()
	c.member.listed, c.member.unconfirmed = s.members.PushBack(c), s.unconfirmed.PushBack(c)
	return c
}

// publish hands a v1 connection to the application at once: its client may be
// waiting for the server to speak first. In the extended profile the attach does.
func (s *Server) publish(now time.Duration, c *Conn) {
	s.endpoint.count(Handshakes)
	if c.member.responseDue = true; c.extended {
		return
	}
	s.mu.Lock()
	room := s.hasRoom()
	if room {
		c.start(now, nil)
		s.enqueue(c)
	}
	s.mu.Unlock()
	if !room {
		c.finish(now, ErrOverloaded)
	}
}

// trimUnconfirmed ends the oldest session that its client has not used, if there
// are too many. Refusing the newest would let a flood keep everybody out.
func (s *Server) trimUnconfirmed(now time.Duration) {
	s.mu.Lock()
	if s.unconfirmed.Len() <= s.limits.Unconfirmed {
		s.mu.Unlock()
		return
	}
	c := s.unconfirmed.Front().Value.(*Conn)
	unlist(&s.unconfirmed, &c.member.unconfirmed)
	s.mu.Unlock()

	c.Lock()
	if k := c.keys.current; k != nil && !k.confirmed {
		s.endpoint.count(UnconfirmedEvicted)
		c.finish(now, ErrOverloaded)
	}
	c.Unlock()
	c.Runner.Run(now)
}

// sendResponse sends the response, ahead of anything else.
func (c *Conn) sendResponse(now time.Duration, out *Output) {
	if c.member != nil && c.member.responseDue {
		response := c.keys.current.response
		out.Add(copy(out.Next(len(response)), response), c.route.addr, c.route.local)
		c.route.spend(len(response))
		c.member.responseDue, c.member.responded, c.keys.current.respondedAt = false, true, now
	}
}
