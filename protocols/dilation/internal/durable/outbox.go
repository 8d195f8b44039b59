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
)

// block holds any record that fills at least half of it.
type block [headerSize + link.MaxPayload]byte

var blocks = sync.Pool{New: func() any { return new(block) }}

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

// Push numbers and queues a record, whose payload is at most [link.MaxPayload].
func (o *Outbox) Push(r link.Record) error {
	seq := o.first + uint64(len(o.records))
	if seq > math.MaxUint32 {
		return errors.New("all 2^32 sequence numbers are used up")
	}
	r.Seq = uint32(seq)
	var buf []byte
	if n := headerSize + len(r.Payload); n < len(block{})/2 {
		buf = make([]byte, 0, n)
	} else {
		buf = blocks.Get().(*block)[:0]
	}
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
		dst, n = append(dst, record), n+len(record)+entryCost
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
		o.records[0], o.records = nil, o.records[1:]
		o.size -= cap(record) + entryCost
		if cap(record) == len(block{}) && o.first < o.lent {
			blocks.Put((*block)(record[:cap(record)]))
		}
	}
	return nil
}
