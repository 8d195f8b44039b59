package link

import (
	"encoding/binary"
	"fmt"
)

// Type is the first byte of a record.
type Type uint8

// The numbers are those on the wire, each one higher than in the document's
// "L3 protocol".
const (
	KCM Type = iota // key confirmation
	Ping
	Pong
	Open
	Data
	Close
	Ack
)

// MaxPayload is the largest payload whose record fits one Noise message.
const MaxPayload = maxPlaintext - 9

// Record is one message of a connection, or a piece of a long [Data] record.
type Record struct {
	Type       Type
	Subchannel uint32 // of Open, Data and Close
	Seq        uint32 // of those and Ack; the id of Ping and Pong
	Payload    []byte // of Data; the name in an Open

	// Long records are received in pieces, so that their size costs no memory.
	Offset int64 // where Payload lies in the whole
	More   bool  // another piece follows
}

var headerSize = [...]int{KCM: 1, Ping: 5, Pong: 5, Open: 9, Data: 9, Close: 9, Ack: 5}

// Append appends the plaintext of r, for [Link.Seal].
func (r Record) Append(dst []byte) []byte {
	dst = append(dst, byte(r.Type))
	switch r.Type {
	case Open, Data, Close:
		dst = binary.BigEndian.AppendUint32(dst, r.Subchannel)
		fallthrough
	case Ping, Pong, Ack:
		dst = binary.BigEndian.AppendUint32(dst, r.Seq)
	}
	return append(dst, r.Payload...)
}

// parseRecord needs at least one byte. Like Python, it ignores surplus ones.
func parseRecord(b []byte) (Record, error) {
	r := Record{Type: Type(b[0])}
	if r.Type > Ack {
		return r, fmt.Errorf("link: unknown record type %d", r.Type)
	}
	n := headerSize[r.Type]
	if len(b) < n {
		return r, fmt.Errorf("link: record of type %d has only %d bytes", r.Type, len(b))
	}
	if r.Type != KCM {
		r.Seq = binary.BigEndian.Uint32(b[n-4:])
	}
	if n == headerSize[Data] {
		r.Subchannel = binary.BigEndian.Uint32(b[1:])
	}
	if r.Type == Open || r.Type == Data {
		r.Payload = b[n:]
	}
	return r, nil
}
