package flow

import (
	"crypto/subtle"
	"errors"
	"io"
	"math"
	"slices"
	"time"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/protocols/iwp/codec"
	"github.com/wiresocket-go/stack/protocols/iwp/internal/session"
)

var errUnknownFlow = errors.New("unknown flow")

// A Gate answers O and E, and turns the first D of a flow into a session. It sends
// nothing of its own accord. An error says why a packet was dropped.
type Gate struct {
	cfg   Config
	flows table
}

// NewGate returns a Gate with no flows.
func NewGate(cfg Config) *Gate {
	return &Gate{cfg, table{byID: map[codec.FlowID]*entry{}, unused: map[origin]*entry{}}}
}

// A Request is an O whose signature is right.
type Request struct {
	Peer       codec.Identity
	From       session.Address
	Obfuscated bool
	// Refusal is the reason for an R, or empty. The caller may add one of its own.
	Refusal string
}

// Screen checks an O, and changes nothing. Pass the result to Answer.
func (g *Gate) Screen(wall time.Time, p Packet) (Request, error) {
	h, err := codec.ParseHandshake(p.Data)
	switch {
	case err != nil:
		return Request{}, err
	case h.Command != codec.Obtain:
		return Request{}, errUnexpected
	case !codec.Verify(p.Data, h.Sender):
		return Request{}, errSignature
	}
	r := Request{Peer: h.Sender, From: p.From, Obfuscated: p.Obfuscated}
	switch {
	case h.NetID != g.cfg.NetID:
		r.Refusal = BadNetID
	case !timely(h.Time, wall):
		r.Refusal = BadTime
	case h.Sender == codec.IdentityOf(g.cfg.Key):
		r.Refusal = Denied
	}
	return r, nil
}

// Answer returns the G or the R for a request.
func (g *Gate) Answer(now time.Duration, wall time.Time, r Request) ([]byte, error) {
	if r.Refusal != "" {
		return g.cfg.datagram(codec.Handshake{Command: codec.Reject, Reason: r.Refusal, Time: wall.UnixMilli()}, r.Peer, r.Obfuscated)
	}
	g.flows.expire(now)
	from := origin{r.Peer, r.From.Remote}
	e := g.flows.unused[from]
	if e == nil {
		e = &entry{origin: from, expires: now + flowLifetime}
		if _, err := io.ReadFull(g.cfg.Rand, e.id[:]); err != nil {
			return nil, err
		}
		g.flows.add(e)
	}
	return g.cfg.datagram(codec.Handshake{Command: codec.Give, Flow: e.id}, r.Peer, r.Obfuscated)
}

// Establish returns the answer to an E: our own, or an R and its reason.
func (g *Gate) Establish(now time.Duration, wall time.Time, p Packet) (reply []byte, refusal string, err error) {
	h, err := codec.ParseHandshake(p.Data)
	if err != nil {
		return nil, "", err
	}
	g.flows.expire(now)
	e := g.flows.byID[h.Flow]
	switch {
	case e == nil:
		return nil, "", errUnknownFlow
	case h.Command != codec.Establish || !e.expects(&h, p.From):
		return nil, "", errUnexpected
	case !codec.Verify(p.Data, e.peer):
		return nil, "", errSignature
	}
	e.counter = h.Counter + 1
	e.ephemeral = h.Ephemeral
	g.flows.markUsed(e)
	if !g.knowsPassword(e, h.Credential) {
		reply, err = g.Answer(now, wall, Request{Peer: e.peer, Obfuscated: p.Obfuscated, Refusal: BadAuth})
		return reply, BadAuth, err
	}
	if e.terms == nil {
		e.terms, err = g.agree(e, p)
		if err != nil {
			return nil, "", err
		}
	}
	answer := codec.Handshake{Command: codec.Establish, Flow: e.id, Ephemeral: e.terms.Ephemeral.Public(), Counter: h.Counter + 1}
	reply, err = g.cfg.datagram(answer, e.peer, p.Obfuscated)
	return reply, "", err
}

func (e *entry) expects(h *codec.Handshake, from session.Address) bool {
	return from.Remote == e.addr &&
		e.counter <= h.Counter && h.Counter < math.MaxUint64 &&
		(e.counter == 0 || h.Ephemeral == e.ephemeral) && !h.Ephemeral.IsLowOrder()
}

func (g *Gate) knowsPassword(e *entry, credential *[32]byte) bool {
	if g.cfg.Password == "" {
		return true
	}
	want, err := codec.Credential(g.cfg.Key, e.peer, e.id, g.cfg.Password)
	return err == nil && credential != nil && subtle.ConstantTimeCompare(credential[:], want[:]) == 1
}

func (g *Gate) agree(e *entry, p Packet) (*session.Terms, error) {
	own, err := crypto.GenerateKey(g.cfg.Rand)
	if err != nil {
		return nil, err
	}
	transcript := codec.Transcript{
		NetID: g.cfg.NetID, Flow: e.id, A: e.peer, B: codec.IdentityOf(g.cfg.Key),
		EphemeralA: e.ephemeral, EphemeralB: own.Public(),
	}
	rx, tx, err := transcript.Keys(own)
	if err != nil {
		return nil, err
	}
	return &session.Terms{
		Flow: e.id, Peer: e.peer, Address: p.From, Obfuscated: p.Obfuscated,
		TX: tx, RX: rx, Ephemeral: own, PeerEphemeral: e.ephemeral,
	}, nil
}

// Confirm returns the session that a D is the first valid packet of, and which has
// received it. The flow is forgotten, so that no replay can begin it again.
func (g *Gate) Confirm(now time.Duration, p Packet, cfg session.Config) (*session.Session, error) {
	header, err := codec.ParseDataHeader(p.Data)
	if err != nil {
		return nil, err
	}
	g.flows.expire(now)
	e := g.flows.byID[header.Flow]
	if e == nil || e.terms == nil {
		return nil, errUnknownFlow
	}
	s, err := session.New(now, *e.terms, cfg)
	if err != nil {
		return nil, err
	}
	if err := s.Receive(now, p.From, p.Data); err != nil {
		return nil, err
	}
	g.flows.remove(e)
	return s, nil
}

// Knows reports whether a flow may still become a session. Unlike the other methods
// it is safe to call at any time, and never waits for their cryptography.
func (g *Gate) Knows(id codec.FlowID) bool { return g.flows.has(id) }

// Forget drops the flows of peer.
func (g *Gate) Forget(peer codec.Identity) {
	for _, e := range slices.Clone(g.flows.order) {
		if e.peer == peer {
			g.flows.remove(e)
		}
	}
}
