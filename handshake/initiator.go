package handshake

import (
	"bytes"
	"crypto/subtle"
	"fmt"
	"io"

	"github.com/wiresocket-go/stack/crypto"
	"github.com/wiresocket-go/stack/wire"
)

// InitiatorConfig describes one attempt at a handshake.
type InitiatorConfig struct {
	// Key is our static key. It is required.
	Key crypto.PrivateKey
	// Peer is the responder's static key. It is required.
	Peer crypto.PublicKey
	// Index is our session index, which the caller picks at random (§7.1).
	Index uint32
	// Timestamp is the init's encrypted payload: for Wiresocket, the wall time.
	Timestamp crypto.Timestamp
	// Mark sets the top bit of the ephemeral public key, as a signal that a v1
	// responder ignores and that nobody on the path can change.
	Mark bool
	// Cookie is one from an earlier attempt, or zero.
	Cookie Cookie
	// Prologue must equal the responder's. Nil means [Prologue]. It is no secret: it
	// never enters the keys.
	Prologue []byte
	// PresharedKey, if set, makes the pattern IKpsk2, and enters the keys. Both ends must
	// have one, or neither. If they differ, the response fails with [ErrForged].
	PresharedKey crypto.PresharedKey
	// StandardNoise derives keys with Noise's HKDF in place of Wiresocket's KDF (§2.1).
	// It must equal the responder's.
	StandardNoise bool
	// Rand gives the 32 bytes of the ephemeral key. Nil means crypto/rand.
	Rand io.Reader
}

// Initiator is the calling side of one handshake (§5.2, §5.5). A packet that it
// refuses changes nothing, so a forgery cannot spoil a dial. It has one user at
// a time.
type Initiator struct {
	state  *noiseState // nil once finished
	public crypto.PublicKey
	index  uint32
	cookie Cookie
	init   []byte
}

// NewInitiator makes an ephemeral key and the init.
func NewInitiator(cfg InitiatorConfig) (*Initiator, error) {
	if cfg.Key.IsZero() {
		return nil, errNoKey
	}
	// A responder hashes its key in canonical form, whatever form we were given.
	peer := cfg.Peer.Canonical()
	if peer.IsLowOrder() {
		return nil, fmt.Errorf("handshake: Peer: %w", crypto.ErrLowOrder)
	}
	keys := &dhKeys{static: cfg.Key, mark: cfg.Mark}
	state, err := keys.start(peer[:], noiseConfig{prologue: cfg.Prologue, psk: cfg.PresharedKey, standard: cfg.StandardNoise}, cfg.Rand)
	if err != nil {
		return nil, fmt.Errorf("handshake: %w", err)
	}
	init := (&wire.Init{Sender: cfg.Index}).Append(make([]byte, 0, wire.InitSize))
	body, _, _, err := state.WriteMessage(init[:initNoiseOffset], cfg.Timestamp[:]) // -> e, es, s, ss
	if err != nil {
		return nil, fmt.Errorf("handshake: %w", err)
	}
	return &Initiator{
		state:  state,
		public: cfg.Key.Public(),
		index:  cfg.Index,
		cookie: cfg.Cookie,
		init:   appendMACs(body, peer),
	}, nil
}

// Init returns a copy of the packet to send, and to send again while there is
// no answer. Only its MAC2 ever changes, when a cookie arrives.
func (i *Initiator) Init() []byte {
	init := bytes.Clone(i.init)
	if i.cookie != (Cookie{}) {
		i.cookie.Stamp((*[wire.InitSize]byte)(init))
	}
	return init
}

// Cookie returns the newest cookie, for [InitiatorConfig.Cookie] of a later
// attempt. It is zero if there is none.
func (i *Initiator) Cookie() Cookie { return i.cookie }

// ConsumeCookieReply takes the cookie of a responder under load. On success,
// send [Initiator.Init] again (§6.3).
func (i *Initiator) ConsumeCookieReply(packet []byte) error {
	if i.state == nil {
		return ErrFinished
	}
	cookie, err := OpenCookieReply(i.init, packet)
	if err != nil {
		return err
	}
	i.cookie = cookie
	return nil
}

// ConsumeResponse finishes the handshake. It does not keep packet.
func (i *Initiator) ConsumeResponse(packet []byte) (Result, error) {
	if i.state == nil {
		return Result{}, ErrFinished
	}
	m, err := wire.ParseResponse(packet)
	if err != nil {
		return Result{}, err
	}
	if m.Receiver != i.index {
		return Result{}, ErrForged
	}
	body := packet[:len(packet)-2*wire.MACSize]
	mac1 := crypto.MAC1(i.public, body)
	if subtle.ConstantTimeCompare(mac1[:], m.MAC1[:]) != 1 {
		return Result{}, ErrMAC1
	}
	// flynn/noise rolls its state back after a failed decryption, but not after
	// a failed DH, so that must not be reached.
	if crypto.PublicKey(m.Ephemeral).IsLowOrder() {
		return Result{}, ErrForged
	}
	payload, send, recv, err := i.state.ReadMessage(nil, body[responseNoiseOffset:]) // <- e, ee, se, and psk if there is one
	if err != nil {
		return Result{}, ErrForged
	}
	result := i.state.finish(send, recv, m.Sender)
	result.Payload = payload
	i.state = nil
	return result, nil
}
