package wire

import (
	"encoding/binary"
	"math"
)

// OfferAES is the flag with which an initiator that offers the extended profile
// also offers AES-256-GCM. Flags travel in the nanoseconds of its timestamp.
const OfferAES = 1 << 0

// Further such flags.
const (
	OfferPostQuantum = 1 << 1 // it offers an ML-KEM-768 exchange after the handshake
	OfferRefusal     = 1 << 2 // it understands a response that has a [Refusal]
	OfferNew         = 1 << 3 // it wants a new connection, and not new keys for one
	OfferBlockLimit  = 1 << 4 // it can limit an AES-256-GCM key by the blocks sealed, and not the packets
)

// Params is what one end of a connection tells the other in the extended
// profile: the responder in its response, the initiator in its [Attach].
// Each is a varint field, numbered from 1 in this order and omitted when zero.
type Params struct {
	PacketSize    uint32 // the largest UDP payload, to send or to receive
	MaxEventSize  uint32 // the largest payload of an event to receive
	TimeoutMillis uint32 // its SessionTimeout
	ResumeMillis  uint32 // how long a silent persistent connection is kept
	FirstCredit   uint32 // each channel's credit before any is granted
	Buffer        uint32 // the connection's credit
	Cipher        uint32 // responder only: 0 for ChaCha20-Poly1305, 1 for AES-256-GCM
	Instance      uint32 // responder only: random, and new each time that it starts
}

func (p *Params) fields() [8]*uint32 {
	return [...]*uint32{&p.PacketSize, &p.MaxEventSize, &p.TimeoutMillis, &p.ResumeMillis, &p.FirstCredit, &p.Buffer, &p.Cipher, &p.Instance}
}

// Append appends the parameters to dst.
func (p *Params) Append(dst []byte) []byte {
	for i, v := range p.fields() {
		if *v != 0 {
			dst = binary.AppendUvarint(append(dst, byte(i+1)<<3), uint64(*v))
		}
	}
	return dst
}

// ParseParams reads parameters. It skips those that it does not know.
func ParseParams(b []byte) (Params, error) {
	var p Params
	fields := p.fields()
	for len(b) > 0 {
		f, rest, err := parseField(b)
		if err != nil {
			return Params{}, err
		}
		b = rest
		if f.Kind != kindVarint || f.Number > uint32(len(fields)) {
			continue
		}
		if f.Value > math.MaxUint32 {
			return Params{}, errItem
		}
		*fields[f.Number-1] = uint32(f.Value)
	}
	return p, nil
}

// Attach binds a new session to a connection, in the extended profile.
type Attach struct {
	Name       [16]byte // with the client's static key, names the connection
	Generation uint64   // higher in each session
	Known      bool     // the server has answered before, so must know the name
	Persistent bool     // the server should keep the connection through silence
	Params     Params
}

// Append appends the Data of an [ItemAttach] to dst.
func (a *Attach) Append(dst []byte) []byte {
	dst = binary.AppendUvarint(append(dst, a.Name[:]...), a.Generation)
	return a.Params.Append(append(dst, flag(a.Known, 1)|flag(a.Persistent, 2)))
}

// ParseAttach reads the Data of an [ItemAttach].
func ParseAttach(b []byte) (a Attach, err error) {
	r := varints{b: b[copy(a.Name[:], b):]}
	a.Generation = r.next(math.MaxUint64)
	flags := r.next(math.MaxUint64)
	if r.bad {
		return Attach{}, errItem
	}
	a.Known = flags&1 != 0
	a.Persistent = flags&2 != 0
	a.Params, err = ParseParams(r.b)
	if err != nil {
		return Attach{}, err
	}
	return a, nil
}

// CloseCause says who or what ended a connection.
type CloseCause uint32

// The causes of a [Close]. Treat an unknown one as CauseApplication.
const (
	CauseApplication CloseCause = iota // the application closed; Code and Text are its own
	CauseAnswer                        // confirms the peer's Close
	CauseUnknownName                   // the server does not know the connection
	CauseViolation                     // the peer broke the protocol
	CauseTooLarge                      // the peer sent an event over the limit
	CauseOverloaded                    // the closer ran out of memory or connections
	CausePacketSize                    // the path drops large packets
	CauseEvicted                       // the peer's key is no longer welcome
	CauseTimeout                       // the peer was silent, or did not rekey, for too long
	CauseRefused                       // the server's application did not admit the client; Code and Text are its own
)

// Close ends a connection, in the extended profile.
type Close struct {
	Cause  CloseCause
	Code   uint64
	Redial bool   // a persistent client should dial again
	Text   []byte // as the peer sent it: not to be trusted on a terminal
}

// Append appends the Data of an [ItemClose] to dst.
func (c *Close) Append(dst []byte) []byte {
	dst = binary.AppendUvarint(binary.AppendUvarint(dst, uint64(c.Cause)), c.Code)
	return append(append(dst, flag(c.Redial, 1)), c.Text...)
}

// ParseClose reads the Data of an [ItemClose]. Text is a view of it.
func ParseClose(b []byte) (Close, error) {
	r := varints{b: b}
	c := Close{Cause: CloseCause(r.next(math.MaxUint32)), Code: r.next(math.MaxUint64), Redial: r.next(math.MaxUint64)&1 != 0}
	if r.bad {
		return Close{}, errItem
	}
	c.Text = r.b
	return c, nil
}

func flag(set bool, bit byte) byte {
	if set {
		return bit
	}
	return 0
}
