package ticket

import (
	"bytes"
	"crypto/ed25519"
	"encoding/binary"
	"slices"
	"time"

	"github.com/wiresocket-go/stack/wiresocket"
)

const (
	version = 1

	// signingContext keeps a signature that a key made for another purpose from passing as a ticket.
	signingContext = "wiresocket ticket\x00"

	issuerOffset = 1
	clientOffset = issuerOffset + 32
	serverOffset = clientOffset + 32
	expiryOffset = serverOffset + 32
	dataOffset   = expiryOffset + 8
	minSize      = dataOffset + ed25519.SignatureSize

	// maxExpiry is the last second of the year 9999, which is as far as RFC 3339 goes.
	maxExpiry = 253402300799
)

// MaxDataSize is the most data that a ticket holds, so that it fits a hello: 3,927 bytes.
const MaxDataSize = wiresocket.MaxHelloSize - minSize

// A Ticket lets one client connect to one server until a given time.
type Ticket struct {
	// Client is the public half of the key that the client will dial with.
	Client wiresocket.PublicKey
	// Server is the key that the client will dial.
	Server wiresocket.PublicKey
	// Expiry is the first moment at which the ticket fails. Issue rounds it down to a second.
	Expiry time.Time
	// Data is the issuer's own, of up to [MaxDataSize] bytes. The client can read it, but not change it.
	Data []byte
	// Issuer is who signed the ticket. Check sets it, and Issue ignores it.
	Issuer IssuerKey
}

// body returns all of the encoding that comes before the signature.
func (t Ticket) body() []byte {
	expiry := binary.BigEndian.AppendUint64(nil, uint64(t.Expiry.Unix()))
	return slices.Concat([]byte{version}, t.Issuer[:], t.Client[:], t.Server[:], expiry, t.Data)
}

// parse reads the fields of an encoded ticket, and does not verify its signature.
func parse(encoded []byte) (Ticket, error) {
	switch {
	case len(encoded) == 0:
		return Ticket{}, ErrMissing
	case encoded[0] != version:
		return Ticket{}, ErrVersion
	case len(encoded) < minSize || len(encoded) > minSize+MaxDataSize:
		return Ticket{}, ErrMalformed
	}
	expiry := binary.BigEndian.Uint64(encoded[expiryOffset:])
	if expiry > maxExpiry {
		return Ticket{}, ErrMalformed
	}
	body, _ := splitSignature(encoded)
	return Ticket{
		Issuer: IssuerKey(body[issuerOffset:clientOffset]),
		Client: wiresocket.PublicKey(body[clientOffset:serverOffset]),
		Server: wiresocket.PublicKey(body[serverOffset:expiryOffset]),
		Expiry: time.Unix(int64(expiry), 0).UTC(),
		Data:   bytes.Clone(body[dataOffset:]),
	}, nil
}

func splitSignature(encoded []byte) (body, signature []byte) {
	end := len(encoded) - ed25519.SignatureSize
	return encoded[:end], encoded[end:]
}

// signedMessage returns what the signature of a ticket with this body covers.
func signedMessage(body []byte) []byte { return slices.Concat([]byte(signingContext), body) }
