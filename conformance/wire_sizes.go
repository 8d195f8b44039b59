package conformance

import (
	"errors"

	"github.com/wiresocket-go/stack/wire"
)

type eventHeaderAnswer struct {
	Result      string `json:"result"`
	Type        *uint8 `json:"type,omitempty"`
	PayloadSize *int   `json:"payload_size,omitempty"`
	HeaderSize  int    `json:"header_size,omitempty"`
}

func answerEventHeader(c struct {
	Bytes []byte `vector:"bytes"`
}) (eventHeaderAnswer, error) {
	typ, payloadSize, headerSize := wire.ParseEventHeader(c.Bytes)
	switch {
	case headerSize < 0:
		return eventHeaderAnswer{Result: "malformed"}, nil
	case headerSize == 0:
		return eventHeaderAnswer{Result: "short"}, nil
	}
	return eventHeaderAnswer{Result: "whole", Type: &typ, PayloadSize: &payloadSize, HeaderSize: headerSize}, nil
}

type capacityAnswer struct {
	Capacity int       `json:"capacity"`
	Header   hexAnswer `json:"header,omitempty"`
}

func answerCapacity(c struct {
	Field  wire.ItemKind `vector:"field"`
	ID     uint64        `vector:"id"`
	Size   uint64        `vector:"size"`
	Offset uint64        `vector:"offset"`
	Room   uint16        `vector:"room"`
}) (capacityAnswer, error) {
	var answer capacityAnswer
	switch room := int(c.Room); c.Field {
	case wire.ItemPiece:
		answer.Capacity = max(wire.PieceCapacity(c.Offset, room), 0)
		answer.Header = wire.AppendPieceHeader(nil, c.Offset, answer.Capacity)
	case wire.ItemStreamPiece:
		answer.Capacity = max(wire.StreamPieceCapacity(c.ID, c.Offset, room), 0)
		answer.Header = wire.AppendStreamPieceHeader(nil, c.ID, c.Offset, answer.Capacity)
	case wire.ItemNumbered:
		piece := wire.NumberedPiece{Number: c.ID, Size: c.Size, Offset: c.Offset}
		answer.Capacity = max(piece.Capacity(room), 0)
		answer.Header = piece.AppendHeader(nil, answer.Capacity)
	default:
		return answer, at("field", errors.New("must be 7, 18 or 22"))
	}
	return answer, nil
}

type repairRoomAnswer struct {
	Overhead int `json:"overhead"`
}

func answerRepairRoom(c struct {
	First uint64 `vector:"first"`
}) (repairRoomAnswer, error) {
	return repairRoomAnswer{Overhead: wire.RepairOverhead(c.First)}, nil
}

type attachExtensionsAnswer struct {
	Encoded hexAnswer `json:"encoded"`
}

func answerAttachExtensions(c struct {
	Bytes []byte `vector:"bytes"`
}) (attachExtensionsAnswer, error) {
	extensions, refusal := wire.ParseAttachExtensions(c.Bytes)
	if refusal != nil {
		return attachExtensionsAnswer{}, nil
	}
	return attachExtensionsAnswer{Encoded: extensions.Append([]byte{})}, nil
}
