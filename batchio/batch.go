package batchio

import "net/netip"

// batchSize holds four full trains, and stays within a core's cache.
const batchSize = 256 << 10

// A Batch builds the argument of [Conn.WriteBatch] in a 256 KiB buffer of its
// own, joining datagrams into trains where it can. The zero value is empty and
// makes its buffer on first use. A Batch is not safe for concurrent use.
type Batch struct {
	buf   []byte
	msgs  []Message
	ended int // this many messages take no more datagrams
}

// Next returns size bytes in which to write the next datagram, or nil if the
// batch has no room for them. They count only once [Batch.Add] is called.
func (b *Batch) Next(size int) []byte {
	start := len(b.buf)
	if size > batchSize-start {
		return nil
	}
	if b.buf == nil {
		b.buf = make([]byte, 0, batchSize)
	}
	return b.buf[start : start+size : start+size]
}

// Add commits the first n bytes that Next returned, as a datagram to addr from
// local, which may be zero.
func (b *Batch) Add(n int, addr netip.AddrPort, local netip.Addr) {
	b.AddMarked(n, addr, local, NotECT)
}

// AddMarked is [Batch.Add] for a datagram with an ECN field. A train has one such field.
func (b *Batch) AddMarked(n int, addr netip.AddrPort, local netip.Addr, ecn ECN) {
	start := len(b.buf)
	b.buf = b.buf[:start+n]
	if len(b.msgs) > b.ended {
		if last := &b.msgs[len(b.msgs)-1]; last.Addr == addr && last.Local == local && last.ECN == ecn && last.canGrow(n) {
			last.SegmentSize = last.segment()
			last.Data = b.buf[start-len(last.Data):]
			return
		}
	}
	b.msgs = append(b.msgs, Message{Data: b.buf[start:], Addr: addr, Local: local, ECN: ecn})
}

// EndTrain keeps the next datagram from joining those before it.
func (b *Batch) EndTrain() { b.ended = len(b.msgs) }

// canGrow reports whether m and n more bytes would make one segmented send.
func (m *Message) canGrow(n int) bool {
	size := m.segment()
	return 0 < n && n <= size && len(m.Data)%size == 0 &&
		len(m.Data) < maxSegments*size && len(m.Data)+n <= maxTrainSize
}

// Messages returns what has been added, in order. It is valid until the next Add or Reset.
func (b *Batch) Messages() []Message { return b.msgs }

// Len returns the number of bytes added.
func (b *Batch) Len() int { return len(b.buf) }

// Reset empties the batch and keeps its memory.
func (b *Batch) Reset() { *b = Batch{buf: b.buf[:0], msgs: b.msgs[:0]} }
