package wire

import (
	"encoding/binary"
	"iter"
	"math"
	"math/bits"
)

// The bounds of a block of packets that [Repair] items cover.
const (
	MaxRepairSources = 32 // packets in a block
	MaxRepairSpan    = 64 // packet numbers from its first to its last
	MaxRepairs       = 32 // repair symbols for it
)

// ProtectedSize is the size of an [ItemProtected].
const ProtectedSize = longTagSize + 1

// Repair is the content of an [ItemRepair]: one repair symbol for a block of packets.
type Repair struct {
	First  uint64 // the number of the block's first packet
	Mask   uint64 // bit i says that packet First+i is in the block; bit 0 is set
	Index  int    // of the symbol, below MaxRepairs
	Symbol []byte
}

// RepairOverhead returns the most bytes that a [Repair] takes as an item beside its symbol, for a
// block that begins at or below this packet number.
func RepairOverhead(first uint64) int {
	return longTagSize + 3 + varintSize(first) + binary.MaxVarintLen64 + 1
}

// Sources returns how many packets the block has.
func (r *Repair) Sources() int { return bits.OnesCount64(r.Mask) }

// Numbers yields the place in the block and the number of each of its packets.
func (r *Repair) Numbers() iter.Seq2[int, uint64] {
	return func(yield func(int, uint64) bool) {
		for i, mask := 0, r.Mask; mask != 0; i, mask = i+1, mask&(mask-1) {
			if !yield(i, r.First+uint64(bits.TrailingZeros64(mask))) {
				return
			}
		}
	}
}

func (r *Repair) fieldSize() int {
	return varintSize(r.First) + varintSize(r.Mask) + varintSize(uint64(r.Index)) + len(r.Symbol)
}

// ItemSize returns how many bytes [Repair.AppendItem] adds.
func (r *Repair) ItemSize() int {
	return longTagSize + varintSize(uint64(r.fieldSize())) + r.fieldSize()
}

// AppendItem appends the whole item to a frame.
func (r *Repair) AppendItem(dst []byte) []byte {
	dst = binary.AppendUvarint(appendSized(dst, ItemRepair, r.fieldSize()), r.First)
	dst = binary.AppendUvarint(binary.AppendUvarint(dst, r.Mask), uint64(r.Index))
	return append(dst, r.Symbol...)
}

// ParseRepair reads the data of an [ItemRepair]. The result's Symbol is a view of b.
func ParseRepair(b []byte) (Repair, error) {
	v := varints{b: b}
	var r Repair
	r.First = v.next(math.MaxUint64 - MaxRepairSpan)
	r.Mask = v.next(math.MaxUint64)
	r.Index = int(v.next(MaxRepairs - 1))
	r.Symbol = v.b
	if v.bad || r.Mask&1 == 0 || r.Sources() > MaxRepairSources || len(r.Symbol) == 0 {
		return Repair{}, errItem
	}
	return r, nil
}
