package wire

import (
	"encoding/binary"
	"math/bits"
)

// fieldKind is a Protocol Buffers wire type: how a field's value is laid out.
type fieldKind uint8

// The wire types that a frame may hold. Groups (3 and 4) are refused.
const (
	kindVarint  fieldKind = 0
	kindFixed64 fieldKind = 1
	kindBytes   fieldKind = 2
	kindFixed32 fieldKind = 5
)

const maxFieldNumber = 1<<29 - 1

// protoField is one Protocol Buffers field. After its channel byte, a frame is a
// run of these (§10).
type protoField struct {
	Number uint32
	Kind   fieldKind
	Value  uint64 // for every kind except kindBytes
	Data   []byte // for kindBytes; a view of the input
}

// parseField reads the field at the start of b and returns what follows it.
// As in Protocol Buffers, a varint need not have its shortest form.
func parseField(b []byte) (f protoField, rest []byte, err error) {
	tag, n := binary.Uvarint(b)
	if n <= 0 {
		return protoField{}, nil, errVarint
	}
	if tag>>3 == 0 || tag>>3 > maxFieldNumber {
		return protoField{}, nil, errFieldNumber
	}
	number, kind := uint32(tag>>3), fieldKind(tag&7)
	b = b[n:]

	switch kind {
	case kindVarint, kindBytes:
		v, n := binary.Uvarint(b)
		if n <= 0 {
			return protoField{}, nil, errVarint
		}
		b = b[n:]
		if kind == kindVarint {
			return protoField{Number: number, Kind: kind, Value: v}, b, nil
		}
		if v <= uint64(len(b)) { // compared in 64 bits, so that no length overflows int
			return protoField{Number: number, Kind: kind, Data: b[:v:v]}, b[v:], nil
		}
	case kindFixed64:
		if len(b) >= 8 {
			return protoField{Number: number, Kind: kind, Value: binary.LittleEndian.Uint64(b)}, b[8:], nil
		}
	case kindFixed32:
		if len(b) >= 4 {
			return protoField{Number: number, Kind: kind, Value: uint64(binary.LittleEndian.Uint32(b))}, b[4:], nil
		}
	default:
		return protoField{}, nil, errFieldKind
	}
	return protoField{}, nil, errFieldShort
}

// varintSize returns the length of v's shortest encoding.
func varintSize(v uint64) int { return (bits.Len64(v|1) + 6) / 7 }

// varints reads numbers from b, and remembers if one was missing or too large.
type varints struct {
	b   []byte
	bad bool
}

func (r *varints) next(limit uint64) uint64 {
	v, n := binary.Uvarint(r.b)
	if n <= 0 || v > limit {
		r.b = nil
		r.bad = true
		return 0
	}
	r.b = r.b[n:]
	return v
}
