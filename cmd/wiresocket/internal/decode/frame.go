package decode

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strings"

	"github.com/wiresocket-go/stack/wire"
)

// maxItems bounds the items shown of one frame. Only a rebuilt frame can have more.
const maxItems = 1 << 15

// paddingField is the field that fills our probes of the packet size, thousands of times over.
const paddingField = 1000

// The wire types of Protocol Buffers that a frame may hold.
const (
	varintType  = 0
	fixed64Type = 1
	bytesType   = 2
	fixed32Type = 5
)

// A frameField is one field of a frame. Package wire skips those that it does not know, and does
// not say where a frame is malformed, so we cut a frame into fields and have it judge each.
type frameField struct {
	raw              []byte // with its tag
	number, wireType uint64
	value            uint64
	data             []byte
	whole            bool
}

// cutField returns the first field of b. If that has no proper end, it takes all of b.
func cutField(b []byte) frameField {
	tag, n := binary.Uvarint(b)
	f := frameField{raw: b, number: tag >> 3, wireType: tag & 7}
	if n <= 0 {
		return f
	}
	rest := b[n:]
	value, m := binary.Uvarint(rest)
	switch {
	case f.wireType == varintType && m > 0:
		f.value = value
		f.raw = b[:n+m]
	case f.wireType == bytesType && m > 0 && value <= uint64(len(rest)-m):
		f.data = rest[m : m+int(value)]
		f.raw = b[:n+m+len(f.data)]
	case f.wireType == fixed64Type && len(rest) >= 8:
		f.value = binary.LittleEndian.Uint64(rest)
		f.raw = b[:n+8]
	case f.wireType == fixed32Type && len(rest) >= 4:
		f.value = uint64(binary.LittleEndian.Uint32(rest))
		f.raw = b[:n+4]
	default:
		return f
	}
	f.whole = true
	return f
}

// describeFrame adds the items of a frame to p, up to the first that is malformed.
func describeFrame(p *Packet, key *sessionKey, frame []byte) error {
	if len(frame) == 0 {
		return errors.New("malformed: the frame is empty, and has no channel byte")
	}
	channel := frame[0]
	p.add("Frame", number("channel", channel))
	for at := 1; at < len(frame); {
		if len(p.Items) >= maxItems {
			return fmt.Errorf("only the first %d items are shown", maxItems)
		}
		if n := paddingSize(frame[at:]); n > 0 {
			p.add("Padding", number("size", n))
			at += n
			continue
		}
		f := cutField(frame[at:])
		alone := append([]byte{channel}, f.raw...)
		var err error
		if key.extended {
			err = describeExtendedField(p, key, f, alone)
		} else {
			err = describeV1Field(p, f, alone)
		}
		if err != nil {
			p.add("Malformed", number("at", at), data("data", frame[at:]))
			return fmt.Errorf("malformed: field %d at byte %d of the frame: %s", f.number, at, reason(err))
		}
		at += len(f.raw)
	}
	return nil
}

// paddingSize returns how many bytes of padding b starts with.
func paddingSize(b []byte) int {
	n := 0
	for {
		f := cutField(b[n:])
		if f.number != paddingField || f.wireType != varintType || !f.whole {
			return n
		}
		n += len(f.raw)
	}
}

// describeV1Field describes f (§10). alone is a frame that holds nothing else.
func describeV1Field(p *Packet, f frameField, alone []byte) error {
	if _, err := wire.ParseFrame(alone); err != nil {
		return err
	}
	switch [2]uint64{f.number, f.wireType} {
	case [2]uint64{1, bytesType}:
		p.add("Event", eventFields(f.data)...)
	case [2]uint64{2, varintType}:
		p.add("Seq", number("value", f.value))
	case [2]uint64{3, varintType}:
		p.add("AckSeq", number("value", f.value))
	case [2]uint64{4, fixed64Type}:
		p.add("AckBitmap", bitmap("value", f.value))
	case [2]uint64{5, varintType}:
		p.add("Window", number("value", f.value))
	default:
		describeUnknown(p, f)
	}
	return nil
}

// eventFields describes an event's type byte and payload.
func eventFields(body []byte) fields {
	return fields{number("type", body[0]), flag("closes_channel", body[0] == wire.CloseEvent), number("size", len(body)-1), data("data", body[1:])}
}

func describeUnknown(p *Packet, f frameField) {
	content := number("value", f.value)
	if f.wireType == bytesType {
		content = data("data", f.data)
	}
	p.add("Unknown", number("field", f.number), number("wire_type", f.wireType), content)
}

// reason returns an error's text without the name of its package.
func reason(err error) string {
	return strings.TrimPrefix(strings.TrimPrefix(err.Error(), "wire: "), "reassembly: ")
}
