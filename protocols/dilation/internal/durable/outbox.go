// Package durable makes one ordered stream of records out of a series of
// connections ("L4 protocol"). It does no I/O, and its caller does the locking.
package durable

import (
	"errors"
	"math"
	"sync"

	"github.com/wiresocket-go/stack/protocols/dilation/link"
)

const (
	headerSize = 9
	entryCost  = 48 // what a record costs beside its bytes
	batchSize  = 256 << 10
	pageSize   = 8 << 10
	maxSmall   = 32 << 10 // Go's allocator gives whole pages to what is larger
)

// blocks keeps the memory of large records, by its number of pages.
var blocks [64<<10/pageSize + 1]sync.Pool

func allocate(n int) []byte {
	if n <= maxSmall {
		return make([]byte, 0, n)
	}
	pages := (n + pageSize - 1) / pageSize
	if block, ok := blocks[pages].Get().(*[]byte); ok {
		return *block
	}
	return make([]byte, 0, pages*pageSize)
}

// Outbox keeps records until they are acknowledged. The zero value is ready.
type Outbox struct {
	records [][]byte
	first   uint64 // the number of records[0]
	next    uint64 // the next to send on this connection
	sent    uint64 // all below have been sent on some connection
	lent    uint64 // those from here to sent may still be read by Pull's caller
	size    int
}

// Size returns the memory that unacknowledged records hold.
func (o *Outbox) Size() int { return o.size }

// Pushed returns how many records there have been.
func (o *Outbox) Pushed() uint64 { return o.first + uint64(len(o.records)) }

// Acked returns how many of them are acknowledged.
func (o *Outbox) Acked() uint64 { return o.first }

// Push numbers and queues a record, whose payload is at most [link.MaxPayload].
func (o *Outbox) Push(r link.Record) error {
	seq := o.Pushed()
	if seq > math.MaxUint32 {
		return errors.New("all 2^32 sequence numbers are used up")
	}
	r.Seq = uint32(seq)
	buf := allocate(headerSize + len(r.Payload))
	o.records = append(o.records, r.Append(buf))
	o.size += cap(buf) + entryCost
	return nil
}

// Pull appends a batch of records to send. They are lent until [Outbox.Return],
// so that they can be encrypted without the lock.
func (o *Outbox) Pull(dst [][]byte) [][]byte {
	o.next = max(o.next, o.first)
	o.lent = min(o.lent, o.next)
	for n := 0; n < batchSize && o.next-o.first < uint64(len(o.records)); o.next++ {
		record := o.records[o.next-o.first]
		dst = append(dst, record)
		n += len(record) + entryCost
	}
	o.sent = max(o.sent, o.next)
	return dst
}

// Return ends the loan of all that was pulled.
func (o *Outbox) Return() { o.lent = o.sent }

// Rewind makes all unacknowledged records due again, for a new connection.
func (o *Outbox) Rewind() { o.next = o.first }

// Ack retires the records up to and including seq.
func (o *Outbox) Ack(seq uint32) error {
	if uint64(seq) >= o.sent {
		return errors.New("ACK for a record that was never sent")
	}
	for ; o.first <= uint64(seq); o.first++ {
		record := o.records[0]
		o.records[0] = nil
		o.records = o.records[1:]
		o.size -= cap(record) + entryCost
		if cap(record) > maxSmall && o.first < o.lent {
			blocks[cap(record)/pageSize].Put(new(record[:0]))
		}
	}
	return nil
}
