package codec

import (
	"bytes"
	"crypto/ed25519"
	"encoding/binary"
	"errors"

	"github.com/wiresocket-go/stack/crypto"
)

// A Command is the first byte of an outer message.
type Command byte

// The outer messages.
const (
	Obtain    Command = 'O'
	Give      Command = 'G'
	Reject    Command = 'R'
	Establish Command = 'E'
	Data      Command = 'D'
)

// MaxDatagram is the size of the largest datagram that is accepted.
const MaxDatagram = 1500

const (
	reserved       = 0x3d // the second byte of every outer message
	obtainMagic    = "netid?"
	giveMagic      = "netid!"
	establishMagic = "\n\r\x00\x00\x00\x00" // with the flags, of which none is defined

	flowMessageSize = 120 // O, G and R, without padding
	establishSize   = 128 // without a credential
	reasonSize      = 14
)

// ErrMalformed reports bytes that are no outer message.
var ErrMalformed = errors.New("malformed outer message")

func wellFormed(p []byte) bool {
	if len(p) < minDataSize || len(p) > MaxDatagram || p[1] != reserved {
		return false
	}
	switch magic := p[2:8]; Command(p[0]) {
	case Obtain:
		return len(p) >= flowMessageSize && string(magic) == obtainMagic
	case Give:
		return len(p) >= flowMessageSize && string(magic) == giveMagic
	case Reject:
		return len(p) >= flowMessageSize
	case Establish:
		return (len(p) == establishSize || len(p) == establishSize+32) && string(magic) == establishMagic
	default:
		return Command(p[0]) == Data
	}
}

// A Handshake is a signed outer message. Each field names the commands that have it.
type Handshake struct {
	Command    Command
	NetID      NetID            // O
	Time       int64            // O, R: Unix milliseconds
	Sender     Identity         // O, G, R
	Flow       FlowID           // G, E
	Reason     string           // R: cut to 14 bytes
	Ephemeral  crypto.PublicKey // E
	Counter    uint64           // E
	Credential *[32]byte        // E, optional
}

// Sign returns the message, without padding. Its sender is key, whatever h.Sender is.
func (h *Handshake) Sign(key ed25519.PrivateKey) []byte {
	p := append(make([]byte, 0, establishSize+32), byte(h.Command), reserved)
	switch h.Command {
	case Obtain:
		p = append(append(p, obtainMagic...), h.NetID[:]...)
		p = binary.BigEndian.AppendUint64(p, uint64(h.Time))
	case Give:
		p = append(append(p, giveMagic...), h.Flow[:]...)
	case Reject:
		var reason [reasonSize]byte
		copy(reason[:], h.Reason)
		p = binary.BigEndian.AppendUint64(append(p, reason[:]...), uint64(h.Time))
	case Establish:
		p = append(append(p, establishMagic...), h.Flow[:]...)
		p = binary.BigEndian.AppendUint64(append(p, h.Ephemeral[:]...), h.Counter)
		if h.Credential != nil {
			p = append(p, h.Credential[:]...)
		}
	}
	if h.Command != Establish {
		p = append(p, key[ed25519.SeedSize:]...)
	}
	return append(p, ed25519.Sign(key, p)...)
}

// ParseHandshake reads an O, G, R or E. It leaves the signature to [Verify].
func ParseHandshake(p []byte) (Handshake, error) {
	if !wellFormed(p) || Command(p[0]) == Data {
		return Handshake{}, ErrMalformed
	}
	h := Handshake{Command: Command(p[0])}
	switch h.Command {
	case Obtain:
		h.NetID = NetID(p[8:])
		h.Time = int64(binary.BigEndian.Uint64(p[16:]))
		h.Sender = Identity(p[24:])
	case Give:
		h.Flow = FlowID(p[8:])
		h.Sender = Identity(p[24:])
	case Reject:
		h.Reason = string(bytes.TrimRight(p[2:2+reasonSize], "\x00"))
		h.Time = int64(binary.BigEndian.Uint64(p[16:]))
		h.Sender = Identity(p[24:])
	default:
		h.Flow = FlowID(p[8:])
		h.Ephemeral = crypto.PublicKey(p[24:])
		h.Counter = binary.BigEndian.Uint64(p[56:])
		if len(p) > establishSize {
			h.Credential = new([32]byte(p[64:]))
		}
	}
	return h, nil
}

// Verify reports whether p ends in signer's signature of all that comes before.
func Verify(p []byte, signer Identity) bool {
	body := len(p) - ed25519.SignatureSize
	return body >= 0 && ed25519.Verify(signer[:], p[:body], p[body:])
}
