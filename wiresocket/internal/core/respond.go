package core

import (
	"errors"
	"net/netip"
	"time"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/handshake"
	"github.com/wiresocket-go/stack/transport"
	"github.com/wiresocket-go/stack/wire"
	"github.com/wiresocket-go/stack/wiresocket/internal/admission"
)

// verdictCounters says what to count for an init that is not queued.
var verdictCounters = [...]Counter{
	admission.Forged:        Forged,
	admission.Answered:      Replayed,
	admission.UnderWay:      Replayed,
	admission.Cookie:        CookiesSent,
	admission.SourceLimited: SourceLimited,
	admission.QueueFull:     HandshakeQueueFull,
}

// screen passes an init to the gate, and sends the cookie or the repeated response that it calls for.
func (s *Server) screen(now time.Duration, in *Input, packet []byte, from transport.Address) {
	start := len(in.bytes)
	result := s.gate.Screen(now, packet, from, in.bytes)
	if result.Verdict == admission.Queued {
		s.driver.InitQueued()
		return
	}
	s.endpoint.count(verdictCounters[result.Verdict])
	switch result.Verdict {
	case admission.Forged, admission.SourceLimited, admission.QueueFull:
		s.app.Dropped(Drop{Cause: verdictCounters[result.Verdict], Addr: from.Remote})
	case admission.Cookie:
		in.bytes = result.Reply
		in.reply(start, from)
	case admission.Answered:
		c := in.lock(now, result.Index)
		if c != nil && c.member != nil && c.member.response != nil && c.member.response.sent && c.member.response.index == result.Index && c.state != closed {
			in.bytes = append(in.bytes, c.member.response.repeatTo(from.Remote)...)
			in.reply(start, from)
		}
	default:
	}
}

// Init is a handshake on its way through a [Server]: first [Init.Open], then,
// if that succeeds, [Init.Answer]. Both do Diffie-Hellman.
type Init struct {
	server  *Server
	init    *admission.Init
	pending *handshake.Pending
}

// NextInit returns the init that has waited longest, or nil.
func (s *Server) NextInit() *Init {
	init := s.gate.Next()
	if init == nil {
		return nil
	}
	return &Init{server: s, init: init}
}

// Addr returns where the init claims to come from.
func (i *Init) Addr() netip.AddrPort { return i.init.From.Remote }

// Open authenticates the init, and returns the client's key.
func (i *Init) Open() (crypto.PublicKey, error) {
	s := i.server
	var err error
	i.pending, err = s.gate.Open(i.init, s.endpoint.wall())
	if err != nil {
		i.failed(err)
		s.gate.Done(i.init)
		return crypto.PublicKey{}, err
	}
	return i.pending.Peer, nil
}

// failed counts and reports an error of the handshake.
func (i *Init) failed(err error) {
	cause := Forged
	switch {
	case errors.Is(err, handshake.ErrStale):
		cause = StaleInit
	case errors.Is(err, handshake.ErrReplay):
		cause = Replayed
	case errors.Is(err, handshake.ErrFull):
		cause = InitMemoryFull
	}
	i.server.dropInit(cause, i.Addr(), err)
}

// Answer makes a session if authorize agrees. In plain v1 each session is a connection, whose
// client sends no hello and waits for nothing but the response. So there admit decides first, if
// the application decides on clients. Both may be slow, so now is asked for afterwards.
func (i *Init) Answer(authorize func() bool, admit func(Request) Decision, now func() time.Duration) {
	s := i.server
	defer s.gate.Done(i.init)
	evictions := s.evictions.Load()
	if !authorize() {
		s.endpoint.count(Unauthorized)
		return
	}
	t, payload := answerOffer(s.cfg, s.instance, i.pending)
	if !i.acceptable(now(), &t) {
		return
	}
	if !t.resumable && s.cfg.AdmitTimeout > 0 {
		if !s.beginPlainDecision(i.client()) {
			return // the client repeats its init
		}
		defer s.endPlainDecision(i.client())
		decision := admit(Request{Key: i.pending.Peer, ServerKey: i.init.ServerKey(), Addr: i.Addr(), Hello: []byte{}})
		t.decision = &decision
		if decision.Err != nil {
			s.endpoint.count(NotAdmitted)
		}
	}
	c := i.respond(now(), &t, payload)
	if c == nil {
		return
	}
	// From here on Evict finds c. One that ran since authorize has missed it.
	allowed := s.evictions.Load() == evictions || s.endpoint.server.Load() == s && authorize()
	allowed = allowed && (t.decision == nil || !s.evictedWhileDeciding(i.client()))
	c.Lock()
	if !allowed {
		s.endpoint.count(Unauthorized)
		c.finish(now(), ErrEvicted)
	} else if c.state == attaching {
		s.publish(now(), c, &t)
	}
	c.Unlock()
	c.Runner.Run(now())
	s.trimUnconfirmed(now())
	s.Sweep(now())
}

// acceptable reports whether the init may have a session on these terms, and refuses it if not.
func (i *Init) acceptable(now time.Duration, t *terms) bool {
	s, p := i.server, i.pending
	s.mu.Lock()
	mayRekey := t.resumable && !offers(p, wire.OfferNew) && s.connsOf[s.hashKey(p.Peer)] > 0
	whyNot, room := s.room()
	s.mu.Unlock()
	switch {
	case !t.resumable && s.cfg.RequireExtended:
		i.refuse(now, TooWeak, 0)
	case !t.postQuantum() && s.cfg.PostQuantum == PostQuantumRequired:
		i.refuse(now, TooWeak, wire.RefusalPostQuantum)
	case t.cipher != crypto.AES256GCM && s.cfg.RequireAES:
		i.refuse(now, TooWeak, wire.RefusalAES)
	case room || mayRekey:
		return true
	case whyNot == TooManyConns && t.resumable:
		i.refuse(now, whyNot, wire.RefusalOverloaded)
	default:
		i.refuse(now, whyNot, 0)
	}
	return false
}

// respond returns a new connection with a session for the init, which it has not answered yet.
func (i *Init) respond(now time.Duration, t *terms, payload []byte) *Conn {
	s, e, p := i.server, i.server.endpoint, i.pending
	c := s.newConn(now, p.Peer, i.init.From, t)
	index := e.register(c)
	packet, keys, err := p.Respond(index, payload)
	if err == nil {
		err = s.gate.Remember(p, index, e.wall())
	}
	if err != nil {
		i.failed(err)
		e.unregister(index)
		return nil
	}
	s.addSession(now, c, &response{packet: packet, index: index, serverKey: i.init.ServerKey()}, &keys, t)
	return c
}

// newConn returns a connection for the sender of an init, which has no keys yet.
func (s *Server) newConn(now time.Duration, peer crypto.PublicKey, from transport.Address, t *terms) *Conn {
	c := newConn(s.endpoint, s.cfg, peer)
	c.state = attaching
	c.profile = t.newProfile(c)
	c.member = &member{server: s, created: now, closeSlots: 1}
	c.link.route = transport.NewUnvalidatedRoute(from, wire.InitSize)
	c.Runner = s.driver.Adopt(c)
	return c
}

// addSession gives c its keys, or the exchange that leads to them, and lists it.
func (s *Server) addSession(now time.Duration, c *Conn, r *response, keys *handshake.Result, t *terms) {
	c.Lock()
	defer c.Unlock()
	r.origin = c.RemoteAddr()
	r.sentAt = Never
	c.member.response = r
	if t.postQuantum() {
		r.exchange = &serverExchange{keyExchange: newKeyExchange(c.cfg, r.index, keys, t)}
	} else {
		c.link.install(now, c.cfg, r.index, keys, t)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	c.member.listed = s.members.PushBack(c)
	c.member.unconfirmed = s.unconfirmed.PushBack(c)
}

// publish has the response sent, and lets the profile begin. The caller holds c's lock.
func (s *Server) publish(now time.Duration, c *Conn, t *terms) {
	s.endpoint.count(Handshakes)
	c.member.response.due = true
	c.profile.beginSession(now, t)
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
	if (c.link.keys.Current() != nil || c.state == attaching) && !c.link.keys.State().Confirmed {
		s.endpoint.count(UnconfirmedEvicted)
		c.finish(now, ErrOverloaded)
	}
	c.Unlock()
	c.Runner.Run(now)
}
