package wire

import (
	"encoding/binary"
	"iter"
	"math"
	"time"
)

// maxAckDelay is the longest delay that an ACK can state, in microseconds.
const maxAckDelay = math.MaxUint32

// span is a half-open range of packet numbers.
type span = struct{ Start, End uint64 }

// AppendAck appends an [ItemAck] for one or more ranges of packet numbers. They
// must be half-open, not empty, descending and not overlapping. delay is the
// time since the highest of them arrived.
func AppendAck[R ~span](dst []byte, delay time.Duration, ranges []R) []byte {
	micros := uint64(min(max(delay.Microseconds(), 0), maxAckDelay))
	size := varintSize(micros)
	for v := range ackNumbers(ranges) {
		size += varintSize(v)
	}
	dst = binary.AppendUvarint(appendSized(dst, ItemAck, size), micros)
	for v := range ackNumbers(ranges) {
		dst = binary.AppendUvarint(dst, v)
	}
	return dst
}

// ackNumbers yields the first range's end, its length, and then for each other
// range the gap above it and its length.
func ackNumbers[R ~span](ranges []R) iter.Seq[uint64] {
	return func(yield func(uint64) bool) {
		for i, r := range ranges {
			r := span(r)
			lead := r.End
			if i > 0 {
				lead = span(ranges[i-1]).Start - r.End
			}
			if !yield(lead) || !yield(r.End-r.Start) {
				return
			}
		}
	}
}

// AckRanges yields the start and end of each half-open range of a parsed
// [ItemAck], from the highest down.
func (it *Item) AckRanges() iter.Seq2[uint64, uint64] {
	return func(yield func(start, end uint64) bool) { walkAck(it.Data, yield) }
}

// walkAck yields the ranges in b, and reports whether all were well formed.
func walkAck(b []byte, yield func(start, end uint64) bool) bool {
	r := varints{b: b}
	for end := r.next(math.MaxUint64); ; {
		size := r.next(end)
		if size == 0 || !yield(end-size, end) {
			return false
		}
		if len(r.b) == 0 {
			return true
		}
		end -= size
		end -= r.next(end)
	}
}
