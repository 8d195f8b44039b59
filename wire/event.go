package wire

import "encoding/binary"

const (
	// CloseEvent is the event type that closes its channel (§10.1).
	CloseEvent = 255
	// MaxEventHeaderSize is the most that an event adds to its payload: a
	// tag, five bytes of length and a type.
	MaxEventHeaderSize = 1 + binary.MaxVarintLen32 + 1

	// maxEventPayload leaves room to add headers within a 32-bit int.
	maxEventPayload = 1<<31 - 64
)

// Event is one message of an application (§10).
type Event struct {
	Type    uint8
	Payload []byte
}

// EventSize returns how many bytes of a frame an event takes.
func EventSize(payloadLen int) int {
	return 1 + varintSize(uint64(payloadLen)+1) + 1 + payloadLen
}

// AppendEvent appends e as a frame holds it.
func AppendEvent(dst []byte, e Event) []byte {
	return append(AppendEventHeader(dst, e.Type, len(e.Payload)), e.Payload...)
}

// AppendEventHeader appends all of an event but its payload.
func AppendEventHeader(dst []byte, typ uint8, payloadLen int) []byte {
	return append(binary.AppendUvarint(append(dst, tagEvent), uint64(payloadLen)+1), typ)
}

// ParseEventHeader reads what [AppendEventHeader] wrote at the start of b,
// which need not hold the payload. n is the header's size, so that
// n+payloadLen is [EventSize](payloadLen).
//
// n is 0 if b is too short to tell. It is negative if b starts with anything
// else, such as a length that is not in its shortest form, or if the payload
// would exceed 2^31-64 bytes.
func ParseEventHeader(b []byte) (typ uint8, payloadLen, n int) {
	if len(b) == 0 {
		return 0, 0, 0
	}
	if b[0] != tagEvent {
		return 0, 0, -1
	}
	if len(b) > 2 && b[1]-1 < 0x7f { // a length of one byte
		return b[2], int(b[1] - 1), 3
	}
	var body uint64
	for i := 1; i < len(b); i++ {
		c := b[i]
		body |= uint64(c&0x7f) << (7 * uint(i-1) & 63)
		if c >= 0x80 {
			if i == binary.MaxVarintLen32 {
				return 0, 0, -1
			}
			continue
		}
		if c == 0 || body-1 > maxEventPayload { // a last byte of 0 means an empty body or a padded length
			return 0, 0, -1
		}
		if i+1 < len(b) {
			return b[i+1], int(body - 1), i + 2
		}
	}
	return 0, 0, 0
}
