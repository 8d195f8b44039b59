// Package codec turns TomTP's packets into values and back. It keeps no time and
// detects no replays; package tomtp is the transport.
//
// TomTP authenticates nobody: every identity key in a packet is a mere claim.
package codec

import (
	"crypto/subtle"
	"errors"

	"github.com/wiresocket-go/stack/crypto"
)

const (
	// PacketSize is the size of a first packet, and the limit for all others.
	PacketSize = 1400
	// MaxSN is the last sequence number under one key.
	MaxSN = 1<<48 - 1

	magic      = 0xa9
	prefixSize = 10 // magic, version and type, connection id
	snSize     = 6
	fillerSize = 2 // the field that gives the filler's length
)

// Why a packet is refused.
var (
	ErrMalformed  = errors.New("tomtp: malformed packet")
	ErrUnexpected = errors.New("tomtp: packet does not belong here")
	ErrOpen       = crypto.ErrOpen
)

// Role is a side of a connection. The document calls them sender and receiver.
type Role uint8

// The roles.
const (
	Initiator Role = iota
	Responder
)

// Type is a packet's type.
type Type uint8

// The packet types.
const (
	InitHandshakeS0 Type = iota
	InitHandshakeR0
	InitWithCryptoS0
	InitWithCryptoR0
	Data0
	Data
)

// IsS0 reports whether t opens a connection.
func (t Type) IsS0() bool { return t == InitHandshakeS0 || t == InitWithCryptoS0 }

// keyCount is how many keys t carries. They are the last of identity, ephemeral, rollover.
func (t Type) keyCount() int { return [...]int{3, 3, 3, 2, 1, 0}[t] }

// HeaderSize returns the bytes before the sequence number. t must be a known type.
func (t Type) HeaderSize() int { return prefixSize + t.keyCount()*crypto.KeySize }

// MaxPayload returns the size of t's largest encoded [Payload]. t must be a known type.
func (t Type) MaxPayload() int {
	room := PacketSize - t.HeaderSize() - snSize - crypto.TagSize
	switch t {
	case InitHandshakeS0:
		return 0
	case InitWithCryptoS0:
		return room - fillerSize
	default:
		return room
	}
}

// ConnID names a connection, in wire order.
type ConnID [8]byte

// IDOf returns the id of the connection between two identities.
func IDOf(a, b crypto.PublicKey) (id ConnID) {
	subtle.XORBytes(id[:], a[:len(id)], b[:len(id)])
	return id
}

// PublicKeys are what one side announces in the handshake.
type PublicKeys struct{ Identity, Ephemeral, Rollover crypto.PublicKey }

func (k *PublicKeys) in(t Type) (all [3]*crypto.PublicKey, from int) {
	return [...]*crypto.PublicKey{&k.Identity, &k.Ephemeral, &k.Rollover}, len(all) - t.keyCount()
}

// Header is the clear part of a packet. Keys that the type lacks are zero.
type Header struct {
	Type Type
	ID   ConnID
	Keys PublicKeys
}

// ParseHeader makes every check of a packet that needs no key.
func ParseHeader(packet []byte) (h Header, err error) {
	// Version 0 leaves the type alone in its byte.
	if len(packet) < prefixSize || len(packet) > PacketSize || packet[0] != magic || packet[1] > byte(Data) {
		return Header{}, ErrMalformed
	}
	h.Type = Type(packet[1])
	h.ID = ConnID(packet[2:])
	if len(packet) < h.Type.HeaderSize()+minSealed {
		return Header{}, ErrMalformed
	}
	if h.Type.IsS0() && len(packet) < PacketSize { // a shorter one would allow amplification
		return Header{}, ErrMalformed
	}
	keys, from := h.Keys.in(h.Type)
	for i, key := range keys[from:] {
		*key = crypto.PublicKey(packet[prefixSize+i*crypto.KeySize:])
	}
	return h, nil
}

func appendHeader(dst []byte, t Type, id ConnID, own *PublicKeys) []byte {
	dst = append(append(dst, magic, byte(t)), id[:]...)
	keys, from := own.in(t)
	for _, key := range keys[from:] {
		dst = append(dst, key[:]...)
	}
	return dst
}
