package state

import "github.com/wiresocket-go/stack/wire"

// minPlaced is the smallest payload that is worth placing in a reader's buffer.
const minPlaced = pageSize

// An offer is the buffer of a reader that waits. Bytes of the next reliable event that arrive in
// order are placed there, and not in pages. The event's header, and all else, stays in pages.
type offer struct {
	buf []byte // nil if none is offered

	// Offsets in the stream, which are all zero until an event has been chosen.
	start, end uint64 // of the payload
	from, to   uint64 // of the part that is in buf
}

// Offer implements the method of channel.Channel.
func (o *Opening) Offer(buf []byte) {
	o.withdraw()
	if cap(buf) < minPlaced || o.end != nil {
		return
	}
	if o.offer == nil {
		o.offer = new(offer)
	}
	o.offer.buf = buf[:cap(buf)]
}

// withdraw ends the offer, if there is one, and moves what has been placed to pages. o may be nil.
func (o *Opening) withdraw() {
	if o == nil || o.offer == nil || o.offer.buf == nil {
		return
	}
	f := o.offer
	o.channel.In.Stream.write(f.from, f.buf[f.from-f.start:f.to-f.start])
	*f = offer{}
}

// offered returns the offer of the channel's reader, or nil.
func (c *Channel) offered() *offer {
	if o := c.opening; o != nil && o.offer != nil && o.offer.buf != nil {
		return o.offer
	}
	return nil
}

// store keeps the bytes of a piece at off. inOrder says that all before them have arrived.
func (c *Channel) store(off uint64, data []byte, inOrder bool) {
	q := &c.In.Stream
	f := c.offered()
	if f != nil && f.end == 0 && inOrder && q.Size() == 0 && c.In.Skipping == 0 {
		// Whoever parses the header may read this far.
		from := max(off, q.Tail+wire.MaxEventHeaderSize)
		if from < off+uint64(len(data)) {
			q.write(off, data[:from-off])
			data = data[from-off:]
			off = from
			f.choose(q, from)
		}
	}
	if f != nil && off == f.to && off < f.end {
		n := copy(f.buf[off-f.start:f.end-f.start], data)
		f.to += uint64(n)
		off = f.to
		data = data[n:]
	}
	q.write(off, data)
}

// choose takes the incomplete event at the tail of q, if it suits the buffer. Its bytes below from are in pages.
func (f *offer) choose(q *Queue, from uint64) {
	_, size, n := q.header(q.Tail, from)
	if n <= 0 || size < minPlaced || size > len(f.buf) {
		return
	}
	f.start = q.Tail + uint64(n)
	f.end = f.start + uint64(size)
	f.from = from
	f.to = from
}

// peekStream is [Queue.peek] for the channel's stream. It ends the offer, and spares the copy of
// what has been placed if dst is the offered buffer.
func (c *Channel) peekStream(dst []byte) (e wire.Event, next uint64) {
	q, f := &c.In.Stream, c.offered()
	if f == nil {
		return q.peek(dst)
	}
	if f.end == 0 || len(dst) > 0 || cap(dst) != len(f.buf) || &dst[:1][0] != &f.buf[0] {
		c.opening.withdraw()
		return q.peek(dst)
	}
	e.Type, next = q.Skip(q.Head, q.Tail)
	e.Payload = f.buf[:f.end-f.start]
	q.read(e.Payload[:f.from-f.start], f.start)
	q.read(e.Payload[f.to-f.start:], f.to)
	*f = offer{}
	return e, next
}
