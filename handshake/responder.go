package handshake

import (
	"bytes"
	"fmt"
	"io"
	"time"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/wire"
)

// ResponderConfig describes the answering side of any number of handshakes.
type ResponderConfig struct {
	// Key is our static key. It is required.
	Key crypto.PrivateKey
	// Prologue must equal the initiator's. Nil means [Prologue]. It is no secret: it
	// never enters the keys.
	Prologue []byte
	// PresharedKey, if set, makes the pattern IKpsk2, and enters the keys. Both ends must
	// have one, or neither. An init does not prove that its sender has the right one:
	// only a packet under the session's keys does.
	PresharedKey crypto.PresharedKey
	// StandardNoise derives keys with Noise's HKDF in place of Wiresocket's KDF (§2.1).
	// It must equal the initiator's.
	StandardNoise bool
	// AcceptTimestamp judges the payload of an authentic init. Nil accepts a
	// timestamp whose seconds are within [MaxSkew] of the wall clock's.
	AcceptTimestamp func(ts crypto.Timestamp, wall time.Time) bool
	// Rand gives 32 bytes for each response, and what [NewGate] describes. The
	// Responder never reads it from two goroutines at once. Nil means crypto/rand.
	Rand io.Reader
}

// Responder answers inits (§5.3, §5.4). It keeps nothing of a handshake, and is
// safe for concurrent use.
type Responder struct {
	*Gate
	key    crypto.PrivateKey
	noise  noiseConfig
	accept func(crypto.Timestamp, time.Time) bool
}

// NewResponder returns a responder for cfg.Key.
func NewResponder(cfg ResponderConfig) (*Responder, error) {
	if cfg.Key.IsZero() {
		return nil, errNoKey
	}
	r := &Responder{
		Gate:   NewGate(cfg.Key.Public(), cfg.Rand),
		key:    cfg.Key,
		noise:  noiseConfig{prologue: bytes.Clone(cfg.Prologue), psk: cfg.PresharedKey, standard: cfg.StandardNoise},
		accept: cfg.AcceptTimestamp,
	}
	if r.accept == nil {
		r.accept = func(ts crypto.Timestamp, wall time.Time) bool {
			return validAt(wall, MaxSkew).contains(ts.Unix())
		}
	}
	return r, nil
}

// Pending is an authentic init that has not been answered. To refuse the peer,
// drop it. It has one user at a time.
//
// An init can be a copy made by someone else: see [InitMemory]. Only a packet
// under the session's keys shows that the peer is there.
type Pending struct {
	// Peer is the initiator's static key in canonical form, so that no other
	// encoding of a key passes for another peer. Anyone can make new keys, though:
	// only a list of allowed keys keeps a person out.
	Peer crypto.PublicKey
	// Timestamp is the init's payload.
	Timestamp crypto.Timestamp
	// Marked tells whether the initiator set [InitiatorConfig.Mark].
	Marked bool

	state     *noiseState // nil once finished
	message   initMessage
	peerIndex uint32
}

// ConsumeInit authenticates an init, at the cost of two X25519 operations, or of one if
// our key has lately answered that peer: see [crypto.PrivateKey.StaticDH]. It checks MAC1 but
// not MAC2, and does not keep packet.
func (r *Responder) ConsumeInit(packet []byte, wall time.Time) (*Pending, error) {
	m, err := wire.ParseInit(packet)
	if err != nil {
		return nil, err
	}
	if !r.CheckMAC1(packet) {
		return nil, ErrMAC1
	}
	state, err := (&dhKeys{static: r.key}).start(nil, r.noise, r.rand)
	if err != nil {
		return nil, fmt.Errorf("handshake: %w", err)
	}
	p := &Pending{
		peerIndex: m.Sender,
		Marked:    m.Ephemeral[crypto.KeySize-1]&topBit != 0,
		state:     state,
		message:   initMessage(packet[initNoiseOffset:]),
	}
	payload, _, _, err := state.ReadMessage(nil, p.message[:]) // -> e, es, s, ss
	if err != nil {
		state.keys.staticSecret.Reject()
		return nil, ErrForged
	}
	p.Peer = crypto.PublicKey(state.PeerStatic()).Canonical()
	p.Timestamp = crypto.Timestamp(payload)
	if !r.accept(p.Timestamp, wall) {
		return nil, ErrStale
	}
	return p, nil
}

// Respond finishes the handshake under our session index, at the cost of three
// X25519 operations, and returns the packet to send. The payload is encrypted,
// and holds up to [MaxPayload] bytes; a v1 initiator accepts only an empty one.
func (p *Pending) Respond(index uint32, payload []byte) ([]byte, Result, error) {
	if p.state == nil {
		return nil, Result{}, ErrFinished
	}
	if len(payload) > MaxPayload {
		return nil, Result{}, fmt.Errorf("handshake: payload has %d bytes, the limit is %d", len(payload), MaxPayload)
	}
	header := wire.Response{Sender: index, Receiver: p.peerIndex}
	packet := header.Append(make([]byte, 0, wire.ResponseSize+len(payload)))
	body, recv, send, err := p.state.WriteMessage(packet[:responseNoiseOffset], payload) // <- e, ee, se, and psk if there is one
	if err != nil {
		return nil, Result{}, fmt.Errorf("handshake: %w", err)
	}
	// The initiator checks MAC1 with its key as it sent it.
	packet = appendMACs(body, crypto.PublicKey(p.state.PeerStatic()))
	result := p.state.finish(send, recv, p.peerIndex)
	p.state = nil
	return packet, result, nil
}
