package flow

import (
	"errors"
	"net/netip"
	"time"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/protocols/iwp/codec"
	"github.com/wiresocket-go/stack/protocols/iwp/internal/session"
)

const (
	firstRetry = 500 * time.Millisecond
	// DialTimeout is how long an initiator tries, in all.
	DialTimeout = 15 * time.Second
)

// A Dialer sends O until it has a flow, and then E until it has keys.
type Dialer struct {
	cfg        Config
	terms      session.Terms
	hasFlow    bool
	credential *[32]byte
	counter    uint64 // of the next E

	retryAt, wait, giveUpAt time.Duration
}

// An Outcome ends a [Dialer]'s work: with terms, or else with the reason of an R.
type Outcome struct {
	Terms  *session.Terms
	Reason string
}

// NewDialer begins a handshake with peer.
func NewDialer(now time.Duration, cfg Config, peer codec.Identity, addr netip.AddrPort, obfuscate bool) (*Dialer, error) {
	if peer == codec.IdentityOf(cfg.Key) {
		return nil, errors.New("the peer's identity is our own")
	}
	ephemeral, err := crypto.GenerateKey(cfg.Rand)
	if err != nil {
		return nil, err
	}
	return &Dialer{
		cfg:     cfg,
		terms:   session.Terms{Peer: peer, Address: session.Address{Remote: addr}, Obfuscated: obfuscate, Ephemeral: ephemeral},
		retryAt: now, wait: firstRetry, giveUpAt: now + DialTimeout,
	}, nil
}

// Deadline returns when to call Poll.
func (d *Dialer) Deadline() time.Duration { return min(d.retryAt, d.giveUpAt) }

// Poll returns the datagram that is due, if any. An error ends the handshake.
func (d *Dialer) Poll(now time.Duration, wall time.Time) ([]byte, error) {
	switch {
	case now >= d.giveUpAt:
		return nil, session.ErrTimeout
	case now < d.retryAt:
		return nil, nil
	}
	d.retryAt = now + d.wait
	d.wait = 2 * d.wait
	h := codec.Handshake{Command: codec.Obtain, NetID: d.cfg.NetID, Time: wall.UnixMilli()}
	if d.hasFlow {
		h = codec.Handshake{
			Command: codec.Establish, Flow: d.terms.Flow, Ephemeral: d.terms.Ephemeral.Public(),
			Counter: d.counter, Credential: d.credential,
		}
		d.counter++
	}
	return d.cfg.datagram(h, d.terms.Peer, d.terms.Obfuscated)
}

// Receive returns nil while the handshake goes on. An error says why p was dropped.
func (d *Dialer) Receive(now time.Duration, wall time.Time, p Packet) (*Outcome, error) {
	h, err := codec.ParseHandshake(p.Data)
	switch {
	case err != nil:
		return nil, err
	case p.From.Remote != d.terms.Address.Remote || !d.expects(&h, wall):
		return nil, errUnexpected
	case !codec.Verify(p.Data, d.terms.Peer):
		return nil, errSignature
	case h.Command == codec.Reject:
		return &Outcome{Reason: h.Reason}, nil
	case h.Command == codec.Give:
		return nil, d.takeFlow(now, h.Flow)
	}
	terms := d.terms
	terms.PeerEphemeral = h.Ephemeral
	transcript := codec.Transcript{
		NetID: d.cfg.NetID, Flow: terms.Flow, A: codec.IdentityOf(d.cfg.Key), B: terms.Peer,
		EphemeralA: terms.Ephemeral.Public(), EphemeralB: h.Ephemeral,
	}
	terms.TX, terms.RX, err = transcript.Keys(terms.Ephemeral)
	if err != nil {
		return nil, err
	}
	return &Outcome{Terms: &terms}, nil
}

func (d *Dialer) expects(h *codec.Handshake, wall time.Time) bool {
	switch h.Command {
	case codec.Give:
		return h.Sender == d.terms.Peer && !d.hasFlow
	case codec.Reject:
		return h.Sender == d.terms.Peer && timely(h.Time, wall)
	case codec.Establish: // c+1, for any c that we sent
		return h.Flow == d.terms.Flow && 0 < h.Counter && h.Counter <= d.counter
	default:
		return false
	}
}

func (d *Dialer) takeFlow(now time.Duration, flow codec.FlowID) error {
	if d.cfg.Password != "" {
		credential, err := codec.Credential(d.cfg.Key, d.terms.Peer, flow, d.cfg.Password)
		if err != nil {
			return err
		}
		d.credential = &credential
	}
	d.terms.Flow = flow
	d.hasFlow = true
	d.retryAt = now
	d.wait = firstRetry
	return nil
}
