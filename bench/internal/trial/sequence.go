package trial

import (
	"encoding/binary"
	"sync/atomic"
)

// stamp writes a number at both ends of a message, so that a mix of two messages is
// detected.
func stamp(p []byte, number uint64) {
	binary.LittleEndian.PutUint64(p, number)
	binary.LittleEndian.PutUint64(p[len(p)-8:], number)
}

// A sequence checks that stamped messages come whole, once and in order. One
// goroutine calls see, and any may read the counters.
type sequence struct {
	size             int
	next             uint64
	messages, faults atomic.Int64
}

func (q *sequence) see(p []byte) {
	if len(p) != q.size {
		q.faults.Add(1)
		return
	}
	number := binary.LittleEndian.Uint64(p)
	if number != q.next || binary.LittleEndian.Uint64(p[len(p)-8:]) != number {
		q.faults.Add(1)
	}
	q.next = number + 1
	q.messages.Add(1)
}
