package wire

import (
	"encoding/binary"
	"math/bits"
)

// Kind is a Protocol Buffers wire type: how a field's value is laid out.
type Kind uint8

// The wire types that a frame may hold. Groups (3 and 4) are refused.
const (
	Varint  Kind = 0
	Fixed64 Kind = 1
	Bytes   Kind = 2
	Fixed32 Kind = 5
)

const maxFieldNumber = 1<<29 - 1

// Field is one Protocol Buffers field. After its channel byte, a frame is a
// run of these (§10).
type Field struct {
	Number uint32
	Kind   Kind
	Value  uint64 // of every kind but Bytes
	Data   []byte // of Bytes: a view of the input
}

// ParseField reads the field at the start of b and returns what follows it.
// As in Protocol Buffers, a varint need not have its shortest form.
func ParseField(b []byte) (f Field, rest []byte, err error) {
	tag, n := binary.Uvarint(b)
	if n <= 0 {
		return Field{}, nil, errVarint
	}
	if tag>>3 == 0 || tag>>3 > maxFieldNumber {
		return Field{}, nil, errFieldNumber
	}
	number, kind := uint32(tag>>3), Kind(tag&7)
	b = b[n:]

	switch kind {
	case Varint, Bytes:
		v, n := binary.Uvarint(b)
		if n <= 0 {
			return Field{}, nil, errVarint
		}
		b = b[n:]
		if kind == Varint {
			return Field{Number: number, Kind: kind, Value: v}, b, nil
		}
		if v <= uint64(len(b)) { // compared in 64 bits, so that no length overflows int
			return Field{Number: number, Kind: kind, Data: b[:v:v]}, b[v:], nil
		}
	case Fixed64:
		if len(b) >= 8 {
			return Field{Number: number, Kind: kind, Value: binary.LittleEndian.Uint64(b)}, b[8:], nil
		}
	case Fixed32:
		if len(b) >= 4 {
			return Field{Number: number, Kind: kind, Value: uint64(binary.LittleEndian.Uint32(b))}, b[4:], nil
		}
	default:
		return Field{}, nil, errFieldKind
	}
	return Field{}, nil, errFieldShort
}

// varintSize returns the length of v's shortest encoding.
func varintSize(v uint64) int { return (bits.Len64(v|1) + 6) / 7 }
