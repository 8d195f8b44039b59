package wire

import (
	"encoding/binary"
	"iter"
	"math"
)

// The tags of a frame's fields (§10).
const (
	tagEvent     = 1<<3 | byte(kindBytes)
	tagSeq       = 2<<3 | byte(kindVarint)
	tagAckSeq    = 3<<3 | byte(kindVarint)
	tagAckBitmap = 4<<3 | byte(kindFixed64)
	tagWindow    = 5<<3 | byte(kindVarint)
)

// Frame is the plaintext of a Data packet, or of reassembled fragments: the
// events of one channel, then four reliability fields (§10, §11). A field
// that is zero is left off the wire.
type Frame struct {
	Channel   uint8
	Seq       uint32 // 0 in an unreliable frame
	AckSeq    uint32 // the next sequence number that the frame's sender expects
	Window    uint32 // how many more frames it can take
	AckBitmap uint64 // bit i: it holds AckSeq+i+1

	events []byte // valid fields, ending with the last event
}

// ParseFrame checks all of b and returns a frame that is a view of it.
//
// As in Protocol Buffers, fields may come in any order, the last of a repeated
// one counts, and one of unknown number or unexpected kind is skipped. An event
// without a type, or a 32-bit field with a larger value, is an error.
func ParseFrame(b []byte) (Frame, error) {
	if len(b) == 0 {
		return Frame{}, errEmptyFrame
	}
	f := Frame{Channel: b[0]}
	end := 1 // where the last event ends
	for rest := b[1:]; len(rest) > 0; {
		if body, after := cutShortEvent(rest); body != nil {
			rest = after
			end = len(b) - len(after)
			continue
		}
		field, after, err := parseField(rest)
		if err != nil {
			return Frame{}, err
		}
		rest = after

		var narrow *uint32
		switch frameTag(field.Number, field.Kind) {
		case tagEvent:
			if len(field.Data) == 0 {
				return Frame{}, errEmptyEvent
			}
			end = len(b) - len(rest)
		case tagSeq:
			narrow = &f.Seq
		case tagAckSeq:
			narrow = &f.AckSeq
		case tagAckBitmap:
			f.AckBitmap = field.Value
		case tagWindow:
			narrow = &f.Window
		}
		if narrow != nil {
			if field.Value > math.MaxUint32 {
				return Frame{}, errFieldRange
			}
			*narrow = uint32(field.Value)
		}
	}
	if end > 1 {
		f.events = b[1:end]
	}
	return f, nil
}

// frameTag returns a field's tag if it fits one byte, as all of v1's do, else 0.
func frameTag(number uint32, kind fieldKind) byte {
	if number >= 16 {
		return 0
	}
	return byte(number)<<3 | byte(kind)
}

// cutShortEvent is the inlined path for an event with a one-byte length, of
// which a frame can hold hundreds. body is nil if b starts with anything else.
func cutShortEvent(b []byte) (body, rest []byte) {
	if len(b) > 2 && b[0] == tagEvent && b[1]-1 < 0x7f {
		if end := 2 + int(b[1]); end <= len(b) {
			return b[2:end:end], b[end:]
		}
	}
	return nil, b
}

// Events yields, in order, the events of a frame from [ParseFrame]. Their
// payloads are views of its input.
func (f *Frame) Events() iter.Seq[Event] {
	return func(yield func(Event) bool) {
		for rest := f.events; len(rest) > 0; {
			var body []byte
			body, rest = cutShortEvent(rest)
			if body == nil {
				body, rest = cutEvent(rest)
			}
			if len(body) > 0 && !yield(Event{Type: body[0], Payload: body[1:]}) {
				return
			}
		}
	}
}

// cutEvent passes over one field, and returns its body if it is an event.
func cutEvent(b []byte) (body, rest []byte) {
	field, rest, err := parseField(b)
	if err != nil || frameTag(field.Number, field.Kind) != tagEvent {
		return nil, rest
	}
	return field.Data, rest
}

// Append appends a frame with f's exported fields and the given events. Those
// that f was parsed with are not included.
func (f *Frame) Append(dst []byte, events ...Event) []byte {
	dst = append(dst, f.Channel)
	for _, e := range events {
		dst = AppendEvent(dst, e)
	}
	return f.AppendTrailer(dst)
}

// AppendTrailer appends the reliability fields, to end a frame that the caller
// began with the channel byte and [AppendEvent].
func (f *Frame) AppendTrailer(dst []byte) []byte {
	if f.Seq != 0 {
		dst = binary.AppendUvarint(append(dst, tagSeq), uint64(f.Seq))
	}
	if f.AckSeq != 0 {
		dst = binary.AppendUvarint(append(dst, tagAckSeq), uint64(f.AckSeq))
	}
	if f.AckBitmap != 0 {
		dst = binary.LittleEndian.AppendUint64(append(dst, tagAckBitmap), f.AckBitmap)
	}
	if f.Window != 0 {
		dst = binary.AppendUvarint(append(dst, tagWindow), uint64(f.Window))
	}
	return dst
}

// TrailerSize returns how many bytes [Frame.AppendTrailer] appends.
func (f *Frame) TrailerSize() int {
	size := 0
	for _, v := range [...]uint32{f.Seq, f.AckSeq, f.Window} {
		if v != 0 {
			size += 1 + varintSize(uint64(v))
		}
	}
	if f.AckBitmap != 0 {
		size += 1 + 8
	}
	return size
}
