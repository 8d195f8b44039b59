package state

import (
	"github.com/wiresocket-go/stack/reliability"
	"github.com/wiresocket-go/stack/wire"
)

// A lent payload stands in for the pages of the stream that it covers whole, so all that reads
// the stream reads it as it reads pages. Such a page is never written to, and never enters the pool.

// minLent is the smallest payload that is sure to cover a page.
const minLent = 2 * pageSize

// pushLent is [Queue.Push] on the channel's stream, but copies only the two ends of the payload.
func (c *Channel) pushLent(e wire.Event) {
	q := &c.Out.Stream
	var space [wire.MaxEventHeaderSize]byte
	header := wire.AppendEventHeader(space[:0], e.Type, len(e.Payload))
	q.write(q.Tail, header)
	start := q.Tail + uint64(len(header))
	end := start + uint64(len(e.Payload))

	pages := reliability.Range{Start: (start + pageSize - 1) / pageSize, End: end / pageSize}
	q.write(start, e.Payload[:pages.Start*pageSize-start])
	for n := pages.Start; n < pages.End; n++ {
		*q.slot(n) = (*page)(e.Payload[n*pageSize-start:])
		q.held.Bytes += pageSize
	}
	q.write(pages.End*pageSize, e.Payload[pages.End*pageSize-start:])
	c.tuning().lent.push(pages)
	q.extend(end)
}

// advanceStream is [Queue.Advance] on the channel's stream. It first takes out the lent pages below off.
func (c *Channel) advanceStream(off uint64) {
	q := &c.Out.Stream
	for c.tuned != nil && c.tuned.lent.len() > 0 {
		pages := &c.tuned.lent.all()[0]
		for ; pages.Start < min(pages.End, off/pageSize); pages.Start++ {
			*q.slot(pages.Start) = nil
			q.held.Bytes -= pageSize
		}
		if pages.Len() > 0 {
			break
		}
		c.tuned.lent.drop(1)
	}
	q.Advance(off)
}
