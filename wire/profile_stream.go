package wire

import (
	"encoding/binary"
	"math"
)

// MaxStreamID is the highest id of a stream. The nth stream that a client opens has the id
// 2n, and that of a server 2n+1, as in RFC 9000 section 2.1.
const MaxStreamID = 1<<60 - 1

// MaxStreamItemSize is the most bytes that a [StreamCredit], a [StreamEnd] or [StreamTotals]
// take as an item.
const MaxStreamItemSize = longTagSize + 1 + 1 + 4*binary.MaxVarintLen64

// StreamPiece is the content of an [ItemStreamPiece]: bytes of a stream, from an offset.
type StreamPiece struct {
	ID, Offset uint64
	Data       []byte
}

// AppendItem appends the whole item to a frame.
func (p *StreamPiece) AppendItem(dst []byte) []byte {
	return append(AppendStreamPieceHeader(dst, p.ID, p.Offset, len(p.Data)), p.Data...)
}

// AppendStreamPieceHeader appends all of a stream's piece but its n bytes of data.
func AppendStreamPieceHeader(dst []byte, id, offset uint64, n int) []byte {
	dst = appendSized(dst, ItemStreamPiece, varintSize(id)+varintSize(offset)+n)
	return binary.AppendUvarint(binary.AppendUvarint(dst, id), offset)
}

// StreamPieceCapacity returns how much data a stream's piece holds in room bytes.
// It may be negative.
func StreamPieceCapacity(id, offset uint64, room int) int {
	return PieceCapacity(offset, room-(longTagSize-1)) - varintSize(id)
}

// ParseStreamPiece reads the data of an [ItemStreamPiece]. The result's Data is a view of b.
func ParseStreamPiece(b []byte) (StreamPiece, error) {
	r := varints{b: b}
	id := r.next(MaxStreamID)
	offset := r.next(maxOffset)
	if r.bad {
		return StreamPiece{}, errItem
	}
	return StreamPiece{ID: id, Offset: offset, Data: r.b}, nil
}

// StreamCredit is the content of an [ItemStreamCredit]. It stays comparable.
type StreamCredit struct {
	ID     uint64
	Read   uint64 // how many bytes of the stream its sender has read or discarded
	Window uint64 // how many it takes beyond those
}

// AppendItem appends the whole item to a frame.
func (c *StreamCredit) AppendItem(dst []byte) []byte {
	return appendNumbers(dst, ItemStreamCredit, c.ID, c.Read, c.Window)
}

// ParseStreamCredit reads the data of an [ItemStreamCredit], and ignores bytes after its numbers.
func ParseStreamCredit(b []byte) (StreamCredit, error) {
	r := varints{b: b}
	var c StreamCredit
	c.ID = r.next(MaxStreamID)
	c.Read = r.next(maxOffset)
	c.Window = r.next(maxOffset)
	if r.bad {
		return StreamCredit{}, errItem
	}
	return c, nil
}

// StreamEnding says how far one end has ended a stream. It only ever rises.
type StreamEnding uint8

// The endings. Each says all that those before it say.
const (
	StreamOpen     StreamEnding = iota // never on the wire
	StreamFinished                     // it writes no more
	StreamClosed                       // it reads no more either
	StreamAborted                      // it withdraws what it has written
)

// StreamEnd is the content of an [ItemStreamEnd]. It stays comparable.
type StreamEnd struct {
	ID       uint64
	Ending   StreamEnding
	Size     uint64 // how many bytes its sender has written, sent or not
	Received uint64 // how many bytes it has received without a gap
	Code     uint64 // the application's, for an abort
}

// AppendItem appends the whole item to a frame.
func (e *StreamEnd) AppendItem(dst []byte) []byte {
	return appendNumbers(dst, ItemStreamEnd, e.ID, uint64(e.Ending), e.Size, e.Received, e.Code)
}

// ParseStreamEnd reads the data of an [ItemStreamEnd], and ignores bytes after its numbers.
func ParseStreamEnd(b []byte) (StreamEnd, error) {
	r := varints{b: b}
	var e StreamEnd
	e.ID = r.next(MaxStreamID)
	e.Ending = StreamEnding(r.next(uint64(StreamAborted)))
	e.Size = r.next(maxOffset)
	e.Received = r.next(maxOffset)
	e.Code = r.next(math.MaxUint64)
	if r.bad || e.Ending == StreamOpen {
		return StreamEnd{}, errItem
	}
	return e, nil
}

// StreamTotals is the content of an [ItemStreamTotals]: three counts over the whole
// connection, of which none ever falls. It stays comparable.
type StreamTotals struct {
	Opened   uint64 // streams that its sender has opened
	Retired  uint64 // streams of its peer that it has forgotten
	Released uint64 // bytes of all streams that it has read or discarded
}

// AppendItem appends the whole item to a frame.
func (t *StreamTotals) AppendItem(dst []byte) []byte {
	return appendNumbers(dst, ItemStreamTotals, t.Opened, t.Retired, t.Released)
}

// ParseStreamTotals reads the data of an [ItemStreamTotals], and ignores bytes after its numbers.
func ParseStreamTotals(b []byte) (StreamTotals, error) {
	r := varints{b: b}
	var t StreamTotals
	t.Opened = r.next(MaxStreamID)
	t.Retired = r.next(MaxStreamID)
	t.Released = r.next(maxOffset)
	if r.bad {
		return StreamTotals{}, errItem
	}
	return t, nil
}

// appendNumbers appends an item that holds only varints.
func appendNumbers(dst []byte, k ItemKind, numbers ...uint64) []byte {
	size := 0
	for _, n := range numbers {
		size += varintSize(n)
	}
	dst = appendSized(dst, k, size)
	for _, n := range numbers {
		dst = binary.AppendUvarint(dst, n)
	}
	return dst
}
