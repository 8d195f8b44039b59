package wire

import (
	"encoding/binary"
	"iter"
	"math"
)

// NumberedFlags say how a numbered event is to be treated. Unknown ones are ignored.
type NumberedFlags uint8

// The flags.
const (
	NumberedOrdered NumberedFlags = 1 << iota // once it has arrived, earlier events are dropped
	NumberedLatest                            // it also replaces those that wait to be read
	NumberedReceipt                           // its sender wants to know whether it is read
	NumberedResend                            // its sender sends lost pieces again

	numberedPartial // a size and an offset follow
)

// NumberedPiece is the content of an [ItemNumbered]: all or a part of an unreliable event that
// has a number. The event's bytes are its type and its payload.
type NumberedPiece struct {
	Flags  NumberedFlags
	Number uint64
	Size   uint64 // of the event; at least 1
	Offset uint64
	Data   []byte // not empty, and within Size
}

// headerSize returns the bytes of the piece's numbers, if it has n bytes of data.
func (p *NumberedPiece) headerSize(n int) int {
	if uint64(n) == p.Size {
		return 1 + varintSize(p.Number)
	}
	return 1 + varintSize(p.Number) + varintSize(p.Size) + varintSize(p.Offset)
}

// Capacity returns how many bytes from Offset on the piece holds in room bytes. It may be negative.
func (p *NumberedPiece) Capacity(room int) int {
	field := PieceCapacity(0, room-(longTagSize-1)) + 1
	if p.Offset == 0 && p.Size <= math.MaxInt32 && field-p.headerSize(int(p.Size)) >= int(p.Size) {
		return int(p.Size)
	}
	return field - p.headerSize(-1)
}

// AppendHeader appends all of the item but its n bytes of data, and ignores Data.
func (p *NumberedPiece) AppendHeader(dst []byte, n int) []byte {
	dst = appendSized(dst, ItemNumbered, p.headerSize(n)+n)
	flags := p.Flags & (numberedPartial - 1)
	if uint64(n) == p.Size {
		return binary.AppendUvarint(append(dst, byte(flags)), p.Number)
	}
	dst = binary.AppendUvarint(append(dst, byte(flags|numberedPartial)), p.Number)
	return binary.AppendUvarint(binary.AppendUvarint(dst, p.Size), p.Offset)
}

// AppendItem appends the whole item to a frame.
func (p *NumberedPiece) AppendItem(dst []byte) []byte {
	return append(p.AppendHeader(dst, len(p.Data)), p.Data...)
}

// ParseNumberedPiece reads the data of an [ItemNumbered]. The result's Data is a view of b.
func ParseNumberedPiece(b []byte) (NumberedPiece, error) {
	r := varints{b: b}
	flags := NumberedFlags(r.next(math.MaxUint64))
	p := NumberedPiece{Flags: flags & (numberedPartial - 1), Number: r.next(maxOffset)}
	p.Size = uint64(len(r.b))
	if flags&numberedPartial != 0 {
		p.Size = r.next(maxOffset)
		p.Offset = r.next(maxOffset)
	}
	p.Data = r.b
	if r.bad || len(p.Data) == 0 || p.Offset+uint64(len(p.Data)) > p.Size || p.Offset == 0 && p.Data[0] == CloseEvent {
		return NumberedPiece{}, errItem
	}
	return p, nil
}

// MaxFloorSize is the most bytes that a [Floor] takes as an item.
const MaxFloorSize = longTagSize + 1 + 1 + binary.MaxVarintLen64

// Floor is the content of an [ItemFloor]: no more is going to come of a channel's numbered
// events below Number. It stays comparable.
type Floor struct {
	Flags  NumberedFlags // [NumberedReceipt] asks for the receipts of those
	Number uint64
}

// AppendItem appends the whole item to a frame.
func (f *Floor) AppendItem(dst []byte) []byte {
	return appendNumbers(dst, ItemFloor, uint64(f.Flags&NumberedReceipt), f.Number)
}

// ParseFloor reads the data of an [ItemFloor], and ignores bytes after its numbers.
func ParseFloor(b []byte) (Floor, error) {
	r := varints{b: b}
	var f Floor
	f.Flags = NumberedFlags(r.next(math.MaxUint64)) & NumberedReceipt
	f.Number = r.next(maxOffset)
	if r.bad {
		return Floor{}, errItem
	}
	return f, nil
}

// Receipts is the content of an [ItemReceipts]: which of a channel's numbered events from
// First on have been read, and which never will be.
type Receipts struct {
	First uint64
	// Runs is varints, which count by turns events that were not read and events that were.
	Runs []byte
}

// MaxReceiptsOverhead is the most bytes that [Receipts] take as an item, beside their Runs.
const MaxReceiptsOverhead = longTagSize + 3 + binary.MaxVarintLen64

// AppendItem appends the whole item to a frame.
func (r *Receipts) AppendItem(dst []byte) []byte {
	dst = appendSized(dst, ItemReceipts, varintSize(r.First)+len(r.Runs))
	return append(binary.AppendUvarint(dst, r.First), r.Runs...)
}

// ParseReceipts reads the data of an [ItemReceipts]. The result's Runs is a view of b.
func ParseReceipts(b []byte) (Receipts, error) {
	r := varints{b: b}
	receipts := Receipts{First: r.next(maxOffset)}
	receipts.Runs = r.b
	for end := receipts.First; len(r.b) > 0; {
		end += r.next(maxOffset - end)
	}
	if r.bad {
		return Receipts{}, errItem
	}
	return receipts, nil
}

// All yields the end of each run, and whether its events were read. A run may be empty.
func (r *Receipts) All() iter.Seq2[uint64, bool] {
	return func(yield func(end uint64, read bool) bool) {
		runs, end := varints{b: r.Runs}, r.First
		for read := false; len(runs.b) > 0; read = !read {
			end += runs.next(maxOffset)
			if !yield(end, read) {
				return
			}
		}
	}
}
