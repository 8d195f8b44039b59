package durable

import (
	"fmt"

	"github.com/wiresocket-go/stack/protocols/dilation/link"
)

// Inbox delivers each record, and each byte of a long one, exactly once. The zero value is
// ready.
type Inbox struct {
	next   uint64
	have   int64 // payload bytes of record next that have been delivered
	ackDue bool
}

// Accept takes an OPEN, DATA or CLOSE, and reports whether it is new. It trims
// from the payload what an earlier connection had brought.
func (in *Inbox) Accept(r *link.Record) (bool, error) {
	switch seq := uint64(r.Seq); {
	case seq > in.next:
		return false, fmt.Errorf("got record %d while waiting for %d", seq, in.next)
	case seq < in.next:
		in.ackDue = true // the first ACK may have been lost with its connection
		return false, nil
	}
	size := int64(len(r.Payload))
	r.Payload = r.Payload[min(max(in.have-r.Offset, 0), size):]
	in.have = max(in.have, r.Offset+size)
	if !r.More {
		in.next++
		in.have = 0
		in.ackDue = true
	}
	return true, nil
}

// Has reports whether all of a record has been delivered.
func (in *Inbox) Has(seq uint32) bool { return uint64(seq) < in.next }

// AckDue reports whether an ACK is waiting for [Inbox.TakeAck].
func (in *Inbox) AckDue() bool { return in.ackDue }

// TakeAck returns one ACK for all that has arrived.
func (in *Inbox) TakeAck() link.Record {
	in.ackDue = false
	return link.Record{Type: link.Ack, Seq: uint32(in.next - 1)}
}
