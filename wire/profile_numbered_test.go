package wire

import (
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var numberedPieces = itemCodec[NumberedPiece]{
	kind: ItemNumbered, tag: "b201", parse: ParseNumberedPiece, append: (*NumberedPiece).AppendItem,
	good: map[string]NumberedPiece{
		"03 07 01 6869":  {Flags: NumberedOrdered | NumberedLatest, Number: 7, Size: 3, Data: []byte("\x01hi")},
		"00 00 00":       {Size: 1, Data: []byte{0}},
		"1c 01 03 00 01": {Flags: NumberedReceipt | NumberedResend, Number: 1, Size: 3, Data: []byte{1}},
		"10 01 03 02 ff": {Number: 1, Size: 3, Offset: 2, Data: []byte{CloseEvent}},
		"10" + lastOffset + lastOffset + "ffffffffffffffff3f 00": {Number: 1 << 62, Size: 1 << 62, Offset: 1<<62 - 1, Data: []byte{0}},
	},
	bad: []string{
		"", "00", "00 07", "10 07 03", "10 07 03 00", // cut short
		"00 07 ff", "10 07 03 00 ff", // a close
		"10 07 03 03 00", "10 07 00 00 00", // beyond the size
		"00" + badOffset + "00", "10 00" + badOffset + "00 00", "10 00 01" + lastUint64 + "00", beyond64Bit + "00 00",
	},
}

var floors = itemCodec[Floor]{
	kind: ItemFloor, tag: "ba01", parse: ParseFloor, append: (*Floor).AppendItem,
	good: map[string]Floor{"00 00": {}, "04 ac02": {Flags: NumberedReceipt, Number: 300}, "00" + lastOffset: {Number: 1 << 62}},
	bad:  []string{"00" + badOffset, beyond64Bit + "00"},
}

var receiptReports = itemCodec[Receipts]{
	kind: ItemReceipts, tag: "c201", parse: ParseReceipts, append: (*Receipts).AppendItem,
	good: map[string]Receipts{
		"05 02 03":        {First: 5, Runs: []byte{2, 3}},
		"00":              {Runs: []byte{}},
		lastOffset + "00": {First: 1 << 62, Runs: []byte{0}},
	},
	bad: []string{"", "80", "05 02 80", badOffset, lastOffset + "01", "00" + lastOffset + "01", "01" + lastUint64},
}

var repairs = itemCodec[Repair]{
	kind: ItemRepair, tag: "d201", parse: ParseRepair, append: (*Repair).AppendItem,
	good: map[string]Repair{
		"05 0b 01 6869":       {First: 5, Mask: 0b1011, Index: 1, Symbol: []byte("hi")},
		"00 ffffffff0f 1f 00": {Mask: math.MaxUint32, Index: 31, Symbol: []byte{0}},
		"bfffffffffffffffff01 81808080808080808001 00 00": {First: math.MaxUint64 - 64, Mask: 1<<63 | 1, Symbol: []byte{0}},
	},
	bad: []string{
		"", "05", "05 01", "05 01 00", // cut short
		"05 00 00 00", "05 02 00 00", "05 ffffffff1f 00 00", // masks without bit 0, and of 33 packets
		"05 01 20 00", "c0ffffffffffffffff01 01 00 00",
	},
}

func TestItemsOfNumberedEventsAndRepair(t *testing.T) {
	t.Run("numbered", numberedPieces.checkCodec)
	t.Run("floor", floors.checkCodec)
	t.Run("floor's length", floors.checkLength)
	t.Run("receipts", receiptReports.checkCodec)
	t.Run("repair", repairs.checkCodec)
}

func TestUnknownFlagsOfNumberedEventsAreIgnored(t *testing.T) {
	piece, err := ParseNumberedPiece(unhex(t, "e102 07 01"))
	require.NoError(t, err)
	assert.Equal(t, NumberedPiece{Flags: NumberedOrdered, Number: 7, Size: 1, Data: []byte{1}}, piece)
	floor, err := ParseFloor(unhex(t, "ff7f 07"))
	require.NoError(t, err)
	assert.Equal(t, Floor{Flags: NumberedReceipt, Number: 7}, floor)
}

func TestReceiptsAlternateFromNotRead(t *testing.T) {
	var ends []uint64
	var reads []bool
	for end, read := range (&Receipts{First: 5, Runs: unhex(t, "00 03 ac02")}).All() {
		ends = append(ends, end)
		reads = append(reads, read)
	}
	assert.Equal(t, []uint64{5, 8, 308}, ends)
	assert.Equal(t, []bool{false, true, false}, reads)
}

func TestRepairNamesThePacketsOfItsMask(t *testing.T) {
	r := Repair{First: 5, Mask: 1<<63 | 0b1011}
	numbers := map[int]uint64{}
	for i, number := range r.Numbers() {
		numbers[i] = number
	}
	assert.Equal(t, map[int]uint64{0: 5, 1: 6, 2: 8, 3: 68}, numbers)
	assert.Equal(t, 4, r.Sources())
}

func TestNumberedPieceCapacityIsTheMostThatFits(t *testing.T) {
	var header []byte
	for _, p := range []NumberedPiece{
		{Size: 1}, {Size: 125}, {Size: 126}, {Number: 128, Size: 16_381}, {Size: 300, Offset: 128},
		{Number: maxOffset, Size: maxOffset}, {Size: maxOffset, Offset: 1 << 40},
	} {
		size := func(n int) int {
			header = p.AppendHeader(header[:0], n)
			return len(header) + n
		}
		left := int(min(p.Size-p.Offset, 1<<20))
		for room := range 17000 { // past 2^14, where the length takes a third byte
			n := max(min(p.Capacity(room), left), 0)
			if n > 0 && size(n) > room || n < left && min(size(n+1), size(left)) <= room {
				t.Fatalf("%d bytes of %+v in a room of %d", n, p, room)
			}
		}
	}
}

func TestTheStatedSizesOfItemsHold(t *testing.T) {
	symbol := make([]byte, math.MaxUint16+2)
	for _, r := range repairs.good {
		for _, n := range []int{1, 100, 124, 125, 16_380, 16_381, len(symbol)} {
			r.Symbol = symbol[:n]
			assert.Len(t, r.AppendItem(nil), r.ItemSize())
			assert.LessOrEqual(t, r.ItemSize(), RepairOverhead(r.First)+n)
		}
	}
	assert.Len(t, (&Item{Kind: ItemProtected}).Append(nil), ProtectedSize)
	assert.LessOrEqual(t, len((&Floor{Flags: NumberedReceipt, Number: maxOffset}).AppendItem(nil)), MaxFloorSize)
	assert.LessOrEqual(t, len((&Receipts{First: maxOffset, Runs: symbol}).AppendItem(nil)), MaxReceiptsOverhead+len(symbol))
}

func FuzzNumberedPiece(f *testing.F) { numberedPieces.fuzz(f) }
func FuzzFloor(f *testing.F)         { floors.fuzz(f) }
func FuzzReceipts(f *testing.F)      { receiptReports.fuzz(f) }
func FuzzRepair(f *testing.F)        { repairs.fuzz(f) }
