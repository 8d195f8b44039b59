package codec

import (
	"encoding/binary"
	"errors"

	"github.com/wiresocket-go/stack/crypto"
)

// ErrNonceReuse refuses to seal a sequence number that does not ascend under its key.
var ErrNonceReuse = errors.New("tomtp: sequence number already used")

// Secrets are one side's keys. Ephemeral and Rollover must be new for each connection.
type Secrets struct{ Identity, Ephemeral, Rollover crypto.PrivateKey }

func (s Secrets) public() PublicKeys {
	return PublicKeys{s.Identity.Public(), s.Ephemeral.Public(), s.Rollover.Public()}
}

// Packet is the content of a packet.
type Packet struct {
	Type    Type
	Rolled  bool // under the sender's rollover key, as Data0 always is
	SN      uint64
	Payload []byte // an encoded [Payload]
}

// Session holds one side's keys for one connection. It has one user at a time.
type Session struct {
	role      Role
	s0        Type
	s0ID      ConnID // that of both handshake packets
	id        ConnID
	own, peer PublicKeys
	secrets   Secrets // an initiator's, until R0

	early      *Key    // K0, until it has sealed
	send, recv [2]*Key // K1, and K2 of that direction
	lastRecv   int     // which of them to try first
	next       [2]uint64
}

// Initiate starts a connection. If the responder's identity is zero it uses
// InitHandshakeS0 with the random id, and otherwise InitWithCryptoS0.
func Initiate(own Secrets, responder crypto.PublicKey, random ConnID) (*Session, error) {
	s := &Session{role: Initiator, s0: InitHandshakeS0, s0ID: random, own: own.public(), secrets: own}
	if responder == (crypto.PublicKey{}) {
		return s, nil
	}
	early, err := deriveKey(own.Ephemeral, responder)
	if err != nil {
		return nil, err
	}
	s.s0 = InitWithCryptoS0
	s.s0ID = IDOf(s.own.Identity, responder)
	s.peer.Identity = responder
	s.early = early
	return s, nil
}

// Respond takes either kind of S0, and returns its content too.
func Respond(own Secrets, s0 []byte) (*Session, Packet, error) {
	h, err := ParseHeader(s0)
	if err != nil {
		return nil, Packet{}, err
	}
	s := &Session{role: Responder, s0: h.Type, s0ID: h.ID, own: own.public()}
	p := Packet{Type: h.Type}
	switch {
	case h.Type == InitWithCryptoS0 && h.ID == IDOf(s.own.Identity, h.Keys.Identity):
		p.Payload, err = openEarly(own.Identity, h, s0)
		if err != nil {
			return nil, Packet{}, err
		}
	case h.Type != InitHandshakeS0:
		return nil, Packet{}, ErrUnexpected
	}
	k1, err := deriveKey(own.Ephemeral, h.Keys.Ephemeral)
	if err == nil {
		err = s.establish(own, h.Keys, k1)
	}
	if err != nil {
		return nil, Packet{}, err
	}
	return s, p, nil
}

func openEarly(identity crypto.PrivateKey, h Header, s0 []byte) ([]byte, error) {
	k0, err := deriveKey(identity, h.Keys.Ephemeral)
	if err != nil {
		return nil, err
	}
	sn, plaintext, err := k0.Open(nil, Initiator, s0, h.Type.HeaderSize())
	if err != nil {
		return nil, err
	}
	start := fillerSize + int(binary.LittleEndian.Uint16(plaintext))
	if sn != 0 || start > len(plaintext) {
		return nil, ErrMalformed
	}
	return plaintext[start:], nil
}

// establish derives both rollover keys, so that no secret need be kept.
func (s *Session) establish(own Secrets, peer PublicKeys, k1 *Key) error {
	send, err := deriveKey(own.Rollover, peer.Ephemeral)
	if err != nil {
		return err
	}
	recv, err := deriveKey(own.Ephemeral, peer.Rollover)
	if err != nil {
		return err
	}
	s.id = IDOf(s.own.Identity, peer.Identity)
	s.peer = peer
	s.secrets = Secrets{}
	s.send = [2]*Key{k1, send}
	s.recv = [2]*Key{k1, recv}
	return nil
}

// InitType returns the type of this side's handshake packet.
func (s *Session) InitType() Type { return s.s0 + Type(s.role) }

// ID returns the id of DATA packets. An initiator has it once R0 has opened.
func (s *Session) ID() ConnID { return s.id }

// Peer returns the keys that the peer claims.
func (s *Session) Peer() PublicKeys { return s.peer }

// ForgetOldKey stops opening packets that are not under the peer's rollover key.
func (s *Session) ForgetOldKey() { s.recv[0] = nil }

// wellFormed reports whether p's type, key and sequence number go together.
// Both roles have one nonce at sn 0, which is safe only while DATA keeps off it.
func (p *Packet) wellFormed() bool {
	if p.Type == Data {
		return p.SN != 0
	}
	return p.SN == 0 && p.Rolled == (p.Type == Data0)
}

// Seal writes a packet over buf, and allocates only if that has no room for it.
func (s *Session) Seal(buf []byte, p Packet) ([]byte, error) {
	if p.Type > Data || !p.wellFormed() || len(p.Payload) > p.Type.MaxPayload() {
		return nil, ErrMalformed
	}
	id := s.id
	if p.Type < Data0 {
		id = s.s0ID
		if p.Type != s.InitType() {
			return nil, ErrUnexpected
		}
	}
	header := appendHeader(buf[:0], p.Type, id, &s.own)
	switch p.Type {
	case InitHandshakeS0:
		return append(header, make([]byte, PacketSize-len(header))...), nil
	case InitWithCryptoS0:
		return s.sealEarly(header, p.Payload)
	}
	epoch := 0
	if p.Rolled {
		epoch = 1
	}
	if s.send[epoch] == nil {
		return nil, ErrUnexpected
	}
	if p.SN < s.next[epoch] {
		return nil, ErrNonceReuse
	}
	packet, err := s.send[epoch].Seal(header, s.role, p.SN, p.Payload)
	if err == nil {
		s.next[epoch] = p.SN + 1
	}
	return packet, err
}

func (s *Session) sealEarly(header, payload []byte) ([]byte, error) {
	k0 := s.early
	if k0 == nil {
		return nil, ErrNonceReuse
	}
	s.early = nil
	filler := InitWithCryptoS0.MaxPayload() - len(payload)
	plaintext := make([]byte, fillerSize+filler, PacketSize)
	binary.LittleEndian.PutUint16(plaintext, uint16(filler))
	return k0.Seal(header, Initiator, 0, append(plaintext, payload...))
}

// Open opens the peer's R0, DATA_0 or DATA, and writes its payload over buf, which
// must not overlap packet. The first valid R0 completes an initiator's keys.
func (s *Session) Open(buf, packet []byte) (Packet, error) {
	h, err := ParseHeader(packet)
	switch established := s.send[0] != nil; {
	case err != nil:
		return Packet{}, err
	case !established && h.Type == s.s0+1 && h.ID == s.s0ID:
		return s.openR0(buf, packet, h)
	case !established || h.Type < Data0 || h.ID != s.id:
		return Packet{}, ErrUnexpected
	case h.Type == Data0 && h.Keys.Rollover != s.peer.Rollover: // a new key would be a takeover
		return Packet{}, ErrUnexpected
	}
	for _, epoch := range [...]int{s.lastRecv, 1 - s.lastRecv} {
		if s.recv[epoch] == nil {
			continue
		}
		p := Packet{Type: h.Type, Rolled: epoch == 1}
		p.SN, p.Payload, err = s.recv[epoch].Open(buf[:0], 1-s.role, packet, h.Type.HeaderSize())
		if err != nil {
			continue
		}
		if !p.wellFormed() {
			return Packet{}, ErrMalformed
		}
		s.lastRecv = epoch
		return p, nil
	}
	return Packet{}, ErrOpen
}

func (s *Session) openR0(buf, packet []byte, h Header) (Packet, error) {
	k1, err := deriveKey(s.secrets.Ephemeral, h.Keys.Ephemeral)
	if err != nil {
		return Packet{}, err
	}
	p := Packet{Type: h.Type}
	p.SN, p.Payload, err = k1.Open(buf[:0], Responder, packet, h.Type.HeaderSize())
	if err != nil {
		return Packet{}, err
	}
	if !p.wellFormed() || new(Payload).Parse(p.Payload) != nil {
		return Packet{}, ErrMalformed
	}
	if h.Type == InitWithCryptoR0 {
		h.Keys.Identity = s.peer.Identity
	}
	if err := s.establish(s.secrets, h.Keys, k1); err != nil {
		return Packet{}, err
	}
	return p, nil
}
