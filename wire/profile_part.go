package wire

import "encoding/binary"

// MaxHelloSize bounds a client's hello, and so any message that travels as [Part] items.
const MaxHelloSize = 4 << 10

// MaxPartOverhead is the most bytes that a [Part] takes as an item, beside its Data.
const MaxPartOverhead = longTagSize + 2 + 2 + 2

// Part is the content of an [ItemKeyShare] or an [ItemHello]: some bytes of a short message.
type Part struct {
	Size   int // of the whole message; at most MaxHelloSize
	Offset int
	Data   []byte // within Size
}

// AppendItem appends the whole item, of one of those two kinds, to a frame.
func (p *Part) AppendItem(dst []byte, kind ItemKind) []byte {
	size, offset := uint64(p.Size), uint64(p.Offset)
	dst = appendSized(dst, kind, varintSize(size)+varintSize(offset)+len(p.Data))
	return append(binary.AppendUvarint(binary.AppendUvarint(dst, size), offset), p.Data...)
}

// ParsePart reads the data of such an item. The result's Data is a view of b.
func ParsePart(b []byte) (Part, error) {
	r := varints{b: b}
	var p Part
	p.Size = int(r.next(MaxHelloSize))
	p.Offset = int(r.next(MaxHelloSize))
	p.Data = r.b
	if r.bad || p.Offset+len(p.Data) > p.Size {
		return Part{}, errItem
	}
	return p, nil
}
