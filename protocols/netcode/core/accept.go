package core

import (
	"net/netip"
	"slices"
	"time"

	"github.com/wiresocket-go/stack/batchio"
)

const (
	minPending = 1024
	// maxHandshake ends a handshake whose token has no timeout, or a longer one.
	maxHandshake = time.Minute
)

// An applicant has been sent a challenge: the standard's "encryption mapping".
type applicant struct {
	link
	id      uint64
	token   tokenID
	expires time.Duration
}

// onRequest follows "Processing Connection Requests", and tells why if it does not answer.
func (s *Server) onRequest(now time.Duration, unix uint64, m *batchio.Message, request []byte) error {
	private, err := OpenRequest(request, s.cfg.Key, s.cfg.ProtocolID, unix)
	switch {
	case err != nil:
		return err
	case !slices.ContainsFunc(private.Addresses, s.isOwn):
		return errWrongServer
	case s.ids[private.ClientID]:
		return errIDInUse
	}
	token := tokenOf(request)
	if err := s.tokens.admit(token, m.Addr, unix); err != nil {
		return err
	}
	a := &applicant{id: private.ClientID, token: token, expires: now + min(private.timeout(), maxHandshake)}
	a.link = link{codec: NewServerCodec(s.cfg.ProtocolID, &private.Terms), addr: m.Addr, local: m.Local, timeout: private.timeout()}
	if s.full() {
		s.deny(a)
		return nil
	}
	if s.pending[m.Addr] == nil && len(s.pending) >= max(minPending, 4*len(s.slots)) {
		return errBusy
	}
	s.pending[m.Addr] = a
	s.nextScan = min(s.nextScan, a.expires)

	challenge := ChallengeToken{private.ClientID, private.UserData}
	s.answer(a, TypeChallenge, challenge.Seal(le.AppendUint64(nil, s.challengeSequence), s.challengeKey, s.challengeSequence))
	s.challengeSequence++
	return nil
}

// onResponse follows "Processing Connection Response Packets", and tells why if it does not answer.
func (s *Server) onResponse(now time.Duration, from netip.AddrPort, datagram []byte) error {
	a := s.pending[from]
	if a == nil || now >= a.expires {
		return errStranger
	}
	p, err := a.codec.Open(datagram)
	if err != nil {
		return err
	}
	if p.Type != TypeResponse {
		return errType
	}
	// Nothing in a challenge token says whose it is but the id, so that must be the applicant's.
	challenge, err := OpenChallengeToken(p.Body[8:], s.challengeKey, le.Uint64(p.Body))
	if err != nil || challenge.ClientID != a.id {
		return errChallenge
	}
	if s.ids[a.id] {
		return errIDInUse
	}
	if s.full() {
		s.deny(a)
		return nil
	}
	sequence, err := firstSequence(s.cfg.Rand)
	if err != nil {
		return err
	}
	delete(s.pending, from)
	s.tokens.spend(a.token)

	c := &slot{link: a.link, server: s, id: a.id, index: slices.Index(s.slots, nil)}
	c.sequence = sequence
	c.heard = now
	c.peer = &Peer{ID: c.id, Index: c.index, Addr: from, UserData: challenge.UserData, slot: c}
	le.PutUint32(c.keepAlive[:], uint32(c.index))
	le.PutUint32(c.keepAlive[4:], uint32(len(s.slots)))
	s.slots[c.index] = c
	s.byAddr[from] = c
	s.ids[c.id] = true
	s.in.Push(notice{Connected, c}, nil)
	s.stats.Connections++
	s.sendKeepAlive(now, c)
	s.nextScan = min(s.nextScan, c.sendDue())
	return nil
}

func (s *Server) isOwn(a netip.AddrPort) bool { return s.addresses[canonical(a)] }

func (s *Server) full() bool { return s.refusing || len(s.byAddr) == len(s.slots) || s.backlogged() }

func (s *Server) deny(a *applicant) {
	s.answer(a, TypeDenied, nil)
	s.stats.Denials++
}

// answer queues a handshake packet under the server-wide counter.
func (s *Server) answer(a *applicant, t PacketType, body []byte) {
	s.out.seal(&a.link, Packet{t, s.sequence, body})
	s.sequence++
}
