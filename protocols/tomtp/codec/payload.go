package codec

import "encoding/binary"

// MaxAcks is the most ACKs that one payload holds.
const MaxAcks = 15

const (
	windowSize  = 8
	ackSize     = 14
	segmentSize = 12 // stream id and offset

	fromInitiator = 1 << 4
	closeShift    = 6
)

// Close says what a payload ends.
type Close uint8

// The values of the CLOSE field.
const (
	CloseNone   Close = iota
	CloseStream       // this direction of the stream, after the payload's data
	CloseConn
)

// Ack echoes one segment.
type Ack struct {
	Stream uint32
	Offset uint64
	Len    uint16
}

// Payload is a packet's plaintext ("Encrypted Payload Format"): ACKs and one segment.
type Payload struct {
	From   Role
	Close  Close
	Window uint64 // travels only with ACKs
	Acks   []Ack
	Stream uint32
	Offset uint64
	Data   []byte
}

// Overhead returns the size of a payload with that many ACKs and no data.
func Overhead(acks int) int {
	if acks == 0 {
		return 1 + segmentSize
	}
	return 1 + windowSize + acks*ackSize + segmentSize
}

// Append appends p's encoding, which ends with its data, to dst.
func (p *Payload) Append(dst []byte) ([]byte, error) {
	if len(p.Acks) > MaxAcks || p.Close > CloseConn {
		return nil, ErrMalformed
	}
	le := binary.LittleEndian
	flags := byte(len(p.Acks)) | byte(p.Close)<<closeShift
	if p.From == Initiator {
		flags |= fromInitiator
	}
	dst = append(dst, flags)
	if len(p.Acks) > 0 {
		dst = le.AppendUint64(dst, p.Window)
	}
	for _, a := range p.Acks {
		dst = le.AppendUint16(le.AppendUint64(le.AppendUint32(dst, a.Stream), a.Offset), a.Len)
	}
	return append(le.AppendUint64(le.AppendUint32(dst, p.Stream), p.Offset), p.Data...), nil
}

// Parse fills p from b. It reuses the memory of p.Acks, and p.Data points into b.
func (p *Payload) Parse(b []byte) error {
	if len(b) == 0 {
		return ErrMalformed
	}
	le := binary.LittleEndian
	flags := b[0]
	acks, closes := int(flags&MaxAcks), Close(flags>>closeShift)
	if closes > CloseConn || len(b) < Overhead(acks) {
		return ErrMalformed
	}
	*p = Payload{From: Responder, Close: closes, Acks: p.Acks[:0]}
	if flags&fromInitiator != 0 {
		p.From = Initiator
	}
	b = b[1:]
	if acks > 0 {
		p.Window = le.Uint64(b)
		b = b[windowSize:]
	}
	for range acks {
		p.Acks = append(p.Acks, Ack{le.Uint32(b), le.Uint64(b[4:]), le.Uint16(b[12:])})
		b = b[ackSize:]
	}
	p.Stream = le.Uint32(b)
	p.Offset = le.Uint64(b[4:])
	p.Data = b[segmentSize:]
	return nil
}
