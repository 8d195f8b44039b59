package wire

import "encoding/binary"

// AppendPieceHeader appends all of a piece but its n bytes of data.
func AppendPieceHeader(dst []byte, offset uint64, n int) []byte {
	return binary.AppendUvarint(appendSized(dst, ItemPiece, varintSize(offset)+n), offset)
}

// PieceCapacity returns how much data a piece at offset holds in room bytes.
// It may be negative.
func PieceCapacity(offset uint64, room int) int {
	size := max(room-2, 0) // of the field, if its length takes one byte
	for size > 0 && 1+varintSize(uint64(size))+size > room {
		size--
	}
	return size - varintSize(offset)
}

// shortPiece reads a piece whose length takes two bytes, as in nearly every packet
// of a transfer. For anything else, valid or not, data is nil.
func shortPiece(b []byte) (offset uint64, data, rest []byte) {
	if len(b) < 3 || b[0] != byte(ItemPiece)<<3|byte(kindBytes) || b[1] < 0x80 || b[2] >= 0x80 {
		return 0, nil, nil
	}
	end := 3 + int(b[1]&0x7f) + int(b[2])<<7
	if end > len(b) {
		return 0, nil, nil
	}
	offset, n := binary.Uvarint(b[3:end])
	if n <= 0 || offset > maxOffset {
		return 0, nil, nil
	}
	return offset, b[3+n : end : end], b[end:]
}

// shortStreamPiece is [shortPiece] for a piece of a stream, whose data has a parser of its own.
func shortStreamPiece(b []byte) (data, rest []byte) {
	const tag = uint(ItemStreamPiece)<<3 | uint(kindBytes)
	if len(b) < 4 || b[0] != byte(tag&0x7f|0x80) || b[1] != byte(tag>>7) || b[2] < 0x80 || b[3] >= 0x80 {
		return nil, nil
	}
	end := 4 + int(b[2]&0x7f) + int(b[3])<<7
	if end > len(b) {
		return nil, nil
	}
	return b[4:end:end], b[end:]
}
