package core

import "github.com/wiresocket-go/stack/batchio/drive"

// keptInbox is the most bytes that an inbox may have held and still keep its memory.
const keptInbox = 16 << 10

// inbox holds one peer's unread payloads.
type inbox struct {
	queue drive.Queue[struct{}]
	peak  int // the most bytes that the queue has held
	burst int // the same, since it was last empty
}

func (b *inbox) len() int { return b.queue.Len() }

func (b *inbox) push(payload []byte) {
	b.queue.Push(struct{}{}, payload)
	b.burst = max(b.burst, b.queue.Size())
}

// replaceOldest drops the oldest payload, which must exist, for a new one. A reader
// that has fallen behind needs the present state of the game, not the past.
func (b *inbox) replaceOldest(payload []byte) {
	b.queue.Drop()
	b.push(payload)
}

// pop returns the oldest payload, which must exist, in buf if that has the capacity.
func (b *inbox) pop(buf []byte) []byte {
	_, payload := b.queue.Peek()
	buf = append(buf[:0], payload...)
	b.queue.Drop()
	if b.len() > 0 {
		return buf
	}
	b.peak = max(b.peak, b.burst)
	if b.peak > keptInbox && b.burst < b.peak/16 { // the backlog that needed so much is over
		*b = inbox{}
	}
	b.burst = 0
	return buf
}
